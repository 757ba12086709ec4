import io
import logging
import zipfile

import polars as pl
import pytest
from cohorts import create, everything_in_sql, post, problem, rows
from serving import stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.store.packing import ARMS_PER_CHUNK, decompress
from nswhittle.service.store.tables import metadata

REGISTER = {"details": ["Name", "Phone"], "labels": ["language"], "policy": {"kind": "worst-first"}, "budget": 1}
PEOPLE = [
    {"arm": "a", "details": {"Name": "Zoë Adeyemi", "Phone": "+44 7700 900123"}, "labels": {"language": "Yoruba"}},
    {"arm": "b", "details": {"Name": "Bilal Khan", "Phone": "020-7946-0456"}, "labels": {"language": "Urdu"}},
]


def register(api, path, *arms, **options):
    response = api.post(f"{path}/register", params=options, json={"arms": list(arms)})
    assert response.status_code == 200, response.text
    return response.json()


def with_people(api, **settings):
    register(api, path := create(api, **REGISTER | settings), *PEOPLE)
    return path


def actions(api, path):
    return {
        (row["step"], row["arm"]): row["action"] for row in pl.read_csv(api.get(f"{path}/trace").content).to_dicts()
    }


def test_a_preview_says_what_would_change_and_stores_nothing(embedded_api):
    api, path = embedded_api, with_people(embedded_api)
    post(api, path, rows(a="lapsed", b="engaged"))
    news = {"arm": "a", "details": {"Phone": ""}, "labels": {"language": "Igbo"}, "opted_out": True, "group": "north"}
    before, sent = everything_in_sql(api), (news, PEOPLE[1], {"arm": "c"})
    preview = register(api, path, *sent, dry_run=True)
    assert everything_in_sql(api) == before
    assert (preview["added"], preview["changed"], preview["unchanged"]) == (1, 1, 1)
    assert [(arm["arm"], arm["is_new"], arm["on_list"]) for arm in preview["changes"]] == [("a", 0, 1), ("c", 1, 0)]
    assert {change["field"]: (change["old"], change["new"]) for change in preview["changes"][0]["changes"]} == {
        "opted_out": (False, True),
        "details.Phone": ("+44 7700 900123", None),
        "labels.language": ("Yoruba", "Igbo"),
        "group": (None, "north"),
    }
    assert register(api, path, *sent) == preview
    assert register(api, path, *sent)["unchanged"] == 3


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"arm": "c"}, 'arms[1]: arm "c" is also at arms[0]'),
        ({"arm": "a", "details": {"Address": "x"}}, 'no detail "Address"'),
        ({"arm": "a", "labels": {"Phone": "x"}}, 'no label "Phone"'),
        ({"arm": "a", "barred": ["visit"]}, 'arms[1]: arm "a": no action "visit"'),
        ({"arm": "a", "state": "lapsed"}, "unknown field"),
    ],
)
def test_one_bad_entry_is_named_and_none_is_applied(embedded_api, bad, words):
    api, path = embedded_api, with_people(embedded_api)
    before = everything_in_sql(api)
    assert words in problem(api.post(f"{path}/register", json={"arms": [{"arm": "c"}, bad]}), 422)["detail"]
    assert everything_in_sql(api) == before


def test_opting_out_a_slip_of_a_known_id_warns(embedded_api):
    register(embedded_api, path := create(embedded_api), {"arm": "0017"})
    assert '"0017"' in register(embedded_api, path, {"arm": "17", "opted_out": True})["warnings"][0]


def test_people_are_found_by_name_or_phone(embedded_api):
    api, path = embedded_api, with_people(embedded_api)
    for text, found in (("zoe ADEY", ["a"]), ("07700900123", ["a"]), ("7946 0456", ["b"]), ("Urdu", []), ("9 9", [])):
        assert [arm["arm"] for arm in api.get(f"{path}/arms", params={"search": text}).json()["items"]] == found


def test_an_opt_out_outlasts_eligible_and_force_in_until_it_is_lifted(embedded_api):
    api, path = embedded_api, with_people(embedded_api, rules={"longest_wait": 2})
    register(api, path, {"arm": "a", "opted_out": True})
    request = {"observations": [{"arm": "a", "state": "lapsed", "eligible": True}, {"arm": "b", "state": "engaged"}]}
    forced = post(api, path, request | {"force_in": ["a"]})
    assert forced["activate"] == ["b"]
    assert any('"a" was forced in' in warning for warning in forced["warnings"])
    for _ in range(2):
        decision = post(api, path, request)
        assert (decision["activate"], decision["conflicts"]) == (["b"], [])
    register(api, path, {"arm": "a", "opted_out": False})
    assert post(api, path, request)["activate"] == ["a"]
    assert verify_cohort(stores_of(api), "calls").verified == 4


@pytest.mark.parametrize("flag", ["retired", "opted_out"])
@pytest.mark.parametrize("already_done", [False, True])
def test_one_who_leaves_while_on_the_list_counts_as_called_only_if_that_is_said(embedded_api, flag, already_done):
    api, path = embedded_api, with_people(embedded_api)
    assert post(api, path, rows(a="lapsed", b="engaged"))["activate"] == ["a"]
    api.patch(f"{path}/arms/a", json={flag: True, "already_done": already_done}).raise_for_status()
    post(api, path, rows(b="engaged"))
    assert actions(api, path)[1, "a"] == already_done


def test_retire_after_counts_from_joining_or_reinstating_and_a_void_takes_it_back(embedded_api):
    api, path = embedded_api, create(embedded_api, retire_after=2, policy={"kind": "worst-first"})

    def listed(*arms):
        return "".join(sorted(post(api, path, rows(**dict.fromkeys(arms, "lapsed")))["activate"]))

    assert [listed("a"), listed(*"ab"), listed(*"abc")] == ["a", "ab", "bc"]
    assert api.get(path).json()["arm_count"] == 2
    api.delete(f"{path}/steps/3").raise_for_status()
    assert not api.get(f"{path}/arms/a").json()["retired"]
    assert listed(*"abc") == "bc"
    register(api, path, {"arm": "a", "retired": False})
    assert [listed(*"abc") for _ in range(3)] == ["ac", "a", ""]


def test_details_are_in_one_table_and_the_archive_and_nowhere_else(api, caplog):
    caplog.set_level(logging.DEBUG, "nswhittle")
    path = with_people(api)
    for step in range(3):
        post(api, path, {"observations": [{"arm": "a", "state": "lapsed", "details": {"Name": f"Adeyemi {step}"}}]})
    api.delete(f"{path}/steps/3").raise_for_status()
    assert api.get(f"{path}/arms/a").json()["details"] == {"Name": "Adeyemi 1", "Phone": "+44 7700 900123"}
    with stores_of(api).database.read() as connection:
        cells = {
            table.name: [cell for row in connection.execute(table.select()) for cell in row]
            for table in metadata.sorted_tables
        }
    texts = {
        name: str([decompress(cell) if isinstance(cell, bytes) else cell for cell in each])
        for name, each in cells.items()
    }
    assert [name for name, text in texts.items() if "Adeyemi" in text] == ["detail_chunks"]
    answers = [api.get(path + part).text for part in ("/events", "/trace", "/steps/3/voided", "/steps/2")]
    assert "Adeyemi" not in "".join([*answers, api.get("/metrics").text, caplog.text])
    with zipfile.ZipFile(io.BytesIO(api.get(f"{path}/archive").content)) as archive:
        assert archive.read("detail_chunks.jsonl")


def test_erasure_takes_one_persons_details_out_of_the_files_and_no_one_elses(embedded_api):
    api, path = embedded_api, with_people(embedded_api)
    register(api, path, *({"arm": f"n{number}"} for number in range(ARMS_PER_CHUNK)))
    register(api, path, {"arm": "far", "details": {"Name": "Far Away"}})
    post(api, path, {"observations": [{"arm": "a", "state": "lapsed", "details": {"Phone": "555 0100"}}]})
    stores = stores_of(api)
    with stores.database.read() as connection:
        chunk = connection.exec_driver_sql("SELECT data FROM detail_chunks WHERE chunk = 0").scalar()

    def in_files():
        return any(chunk in file.read_bytes() for file in stores.settings.data_dir.glob("audit.sqlite*"))

    assert in_files()
    api.delete(f"{path}/arms/a").raise_for_status()
    assert not in_files()
    stored = everything_in_sql(api)
    assert not [text for text in (b"Adeyemi", b"900123", b"555 0100", b"Yoruba") if text in stored]
    assert api.get(f"{path}/arms/b").json()["details"] == PEOPLE[1]["details"]
    api.patch(f"{path}/arms/far", json={"name": "b", "merge": True}).raise_for_status()
    assert api.get(f"{path}/arms/b").json()["details"] == PEOPLE[1]["details"]
    assert b"Far Away" not in everything_in_sql(api)
