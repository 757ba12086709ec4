"""A cohort stored by the first release takes each kind of change, and goes on. A stored archive restores."""

import json
import shutil
from pathlib import Path

import pytest
from cohorts import everything_in_sql, post
from serving import in_process, stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort

FIXTURE = Path(__file__).with_name("1b")
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())


@pytest.mark.parametrize("name", list(EXPECTED["next"]))
def test_a_cohort_of_format_1_takes_each_kind_of_change(name, embedded_settings, tmp_path):
    with in_process(embedded_settings, data_dir=shutil.copytree(FIXTURE, tmp_path / "copy")) as api:
        api.headers["Authorization"] = f"Bearer {EXPECTED['key']}"
        path, stores = f"/v1/cohorts/{name}", stores_of(api)
        cohort, verified = api.get(path).json(), verify_cohort(stores, name).verified
        arms = [arm["arm"] for arm in api.get(f"{path}/arms").json()["items"]]

        def step(*joining, at=path):
            nonlocal verified
            verified += at == path
            observations = [{"arm": arm, "state": cohort["states"][0]} for arm in (*arms, *joining)]
            return post(api, at, {"observations": observations}) | {"cohort": None}

        corrections = [
            {"step": number, "arm": arms[0], "state": None, "action": True} for number in (2, cohort["step"])
        ]
        assert api.post(f"{path}/corrections", json={"corrections": corrections}).status_code == 201
        step()
        for change in (
            {"states": [*cohort["states"], "closed"], "rewards": {"closed": -20}, "rules": {"never_in": ["closed"]}},
            {"features": [*cohort["features"], "height"], "discount": 0.7},
            {"control": {"share": 0.45}},
            {"control": None},
        ):
            api.patch(path, json=change).raise_for_status()
            step()
        former = arms.pop()
        step("secret id")
        api.patch(f"{path}/arm", params={"arm": former}, json={"name": "secret id", "merge": True}).raise_for_status()
        api.patch(f"{path}/arm", params={"arm": "secret id"}, json={"name": "secret name"}).raise_for_status()
        step("secret name")
        assert len(api.get(f"{path}/arms/secret name").json()["history"]) > 2

        moved = "/v1/cohorts/moved"
        assert api.put(f"{moved}/archive", content=api.get(f"{path}/archive").content).status_code == 201
        assert step(at=moved) == step()
        for result in (verify_cohort(stores, each) for each in (name, "moved")):
            assert (result.sound, result.verified) == (True, verified), str(result)
        for number in range(1, cohort["step"] + 1):
            if stood := EXPECTED["answers"].get(f"{path}/steps/{number}"):
                renamed = ["secret name" if arm == former else arm for arm in stood["activate"]]
                assert api.get(f"{path}/steps/{number}").json()["activate"] == renamed

        for each in (path, moved):
            api.delete(f"{each}/arms/secret name").raise_for_status()
        assert b"secret" not in everything_in_sql(api)
        step()
        assert verify_cohort(stores, name).sound


def test_an_archive_of_format_2_restores_with_its_decisions_and_goes_on(api):
    fixture, path = Path(__file__).with_name("2"), "/v1/cohorts/paper"
    expected = json.loads((fixture / "expected.json").read_text())
    assert api.put(f"{path}/archive", content=(fixture / "paper.zip").read_bytes()).status_code == 201
    for step in range(1, 9):
        stood = expected["answers"][f"{path}/steps/{step}"]
        assert api.get(f"{path}/steps/{step}").json()["activate"] == stood["activate"]
    for request, released in expected["next"]["paper"]:
        decision = post(api, path, request)
        assert decision["policy_version"] != released["policy_version"] or decision["activate"] == released["activate"]
    assert verify_cohort(stores_of(api), "paper").sound
