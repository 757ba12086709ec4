import json
import re

import pytest
from cohorts import create, take


def test_docs_load_nothing_from_another_site(embedded_api):
    links = re.findall(r'(?:src|href)="([^"]+)"', embedded_api.get("/docs").text)
    assert links
    assert all(link.startswith("/") and embedded_api.get(link).status_code == 200 for link in links)


def test_a_generated_client_may_leave_out_what_is_optional_and_rely_on_what_is_promised(embedded_api):
    """openapi-typescript takes a field as always there if it is required, or has a default."""
    document = embedded_api.get("/openapi.json").json()
    schemas = document["components"]["schemas"]

    def demanded(name):
        fields = schemas[name].get("properties", {})
        return {field for field in fields if "default" in fields[field]} | set(schemas[name].get("required", ()))

    bodies, unread = set(), [route.get("requestBody") for path in document["paths"].values() for route in path.values()]
    while unread:
        news = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(unread.pop()))) - bodies
        bodies, unread = bodies | news, unread + [schemas[name] for name in news]
    assert {"CohortChange", "RuleSettings", "PaperPolicy"} < bodies
    assert [name for name in bodies if demanded(name) != set(schemas[name].get("required", ()))] == []
    assert (demanded("CohortChange"), demanded("CohortSettings")) == (set(), {"states", "rewards", "budget"})

    path = create(embedded_api)
    decision, cohort = take(embedded_api, path, [1])[0], embedded_api.get(path).json()
    arm = embedded_api.get(f"{path}/arms").json()["items"][0]
    answers = {"DecisionView": decision, "CohortView": cohort, "RuleSettings-Output": cohort["rules"], "ArmRow": arm}
    assert [field for name, answer in answers.items() for field in demanded(name) - answer.keys()] == []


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
