"""A cohort stored by the first release takes each kind of change, and goes on. A stored archive restores."""

import json
import shutil
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from cohorts import everything_in_sql, post
from serving import in_process, stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort
from nswhittle.service.store.stores import Stores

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


@pytest.mark.parametrize(("number", "name"), [("2", "paper"), ("3", "programme")])
def test_an_archive_restores_with_its_decisions_and_goes_on(api, number, name):
    fixture, path = Path(__file__).with_name(number), f"/v1/cohorts/{name}"
    expected = json.loads((fixture / "expected.json").read_text())
    assert api.put(f"{path}/archive", content=(fixture / f"{name}.zip").read_bytes()).status_code == 201
    for step in range(1, 9):
        stood = expected["answers"][f"{path}/steps/{step}"]
        assert api.get(f"{path}/steps/{step}").json()["activate"] == stood["activate"]
    for request, released in expected["next"][name]:
        decision = post(api, path, request)
        assert decision["policy_version"] != released["policy_version"] or decision["activate"] == released["activate"]
    assert verify_cohort(stores_of(api), name).sound


def test_a_database_of_format_2_migrates_on_postgresql(postgres_settings):
    """The rows of the SQLite fixture go into PostgreSQL's schema of that format, as its release would have put them."""
    fixture, path = Path(__file__).with_name("2"), "/v1/cohorts/calls"
    expected, source = json.loads((fixture / "expected.json").read_text()), sa.MetaData()
    with (
        sa.create_engine(
            f"sqlite:///file:{fixture}/audit.sqlite?immutable=1&uri=true", poolclass=sa.NullPool
        ).connect() as old,
        Stores(postgres_settings) as stores,
        stores.database.write() as connection,
    ):
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "nswhittle.migrations:.")
        command.upgrade(config, "0003")
        connection.exec_driver_sql("SET LOCAL timezone = 'UTC'")
        source.reflect(old, only=lambda name, _: name not in ("alembic_version", "api_keys"))
        for table in source.sorted_tables:
            if found := old.execute(table.select()).mappings().all():
                connection.execute(sa.Table(table.name, sa.MetaData(), autoload_with=connection).insert(), found)
        connection.exec_driver_sql("SELECT setval(pg_get_serial_sequence('events', 'id'), 1000)")
    with in_process(postgres_settings) as api:
        for step in range(1, 9):
            stood, answer = expected["answers"][f"{path}/steps/{step}"], api.get(f"{path}/steps/{step}").json()
            assert (answer["activate"], repr(answer["budget"])) == (stood["activate"], repr(stood["budget"]))
        change = {"actions": {"call": {"cost": 0.75}}, "past_action": "call", "budget": 2.5, "details": ["Phone"]}
        api.patch(path, json=change).raise_for_status()
        api.post(f"{path}/register", json={"arms": [{"arm": "a1", "details": {"Phone": "555"}}]}).raise_for_status()
        post(api, path, expected["next"]["calls"][0][0])
        assert api.get(f"{path}/steps/9").json()["budget"] == 2.5
        assert verify_cohort(stores_of(api), "calls").sound
