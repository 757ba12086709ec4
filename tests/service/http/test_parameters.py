"""Nothing in a query is ignored in silence."""

import re

import pytest
from cohorts import create, take


@pytest.mark.parametrize(
    ("query", "word"),
    [("agreement?group=x", '"group"'), ("arms?serch=a1", "search?"), ("arms?limit=1&limit=2", "twice")],
)
def test_get_answers_as_before_and_says_what_it_ignored(embedded_api, query, word):
    path = create(embedded_api, policy={"kind": "random"})
    take(embedded_api, path, [1])
    response, plain = (
        embedded_api.get(f"{path}/{each}") for each in (query, re.sub(r"group=x|serch=a1|limit=1&", "", query))
    )
    answer = response.json()
    assert word in answer.pop("warnings")[0]
    assert answer == plain.json()
    assert response.headers["x-ignored-parameters"] in query
    assert "x-ignored-parameters" not in plain.headers


def test_a_download_names_what_it_ignored_in_a_header(embedded_api):
    path = create(embedded_api, policy={"kind": "random"})
    take(embedded_api, path, [1])
    response = embedded_api.get(f"{path}/trace", params={"gro\r\nup": "x"})
    assert response.headers["x-ignored-parameters"] == "gro%5Cr%5Cnup"
    assert response.content == embedded_api.get(f"{path}/trace").content
