"""`nswhittle.local()` runs a service of its own, and leaves nothing running."""

import psutil
import pytest
from cohorts import SETTINGS
from serving import eventually

import nswhittle

pytestmark = pytest.mark.slow


def test_service_keeps_to_its_own_stores_and_ends_with_its_block(tmp_path, monkeypatch):
    monkeypatch.setenv("NSWHITTLE_DATABASE_URL", f"sqlite:///{tmp_path}/another.db")
    others = set(psutil.Process().children())
    with pytest.raises(ZeroDivisionError), nswhittle.local(tmp_path / "kept") as client:
        client.create_cohort("calls", **SETTINGS, policy={"kind": "random"})
        assert client.step("calls", [{"arm": "a", "state": "lapsed"}]).activate == ["a"]
        (service,) = set(psutil.Process().children()) - others
        started = [service, *service.children(recursive=True)]
        raise ZeroDivisionError
    eventually(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in started), 20)
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]


def test_service_that_cannot_start_says_why(monkeypatch):
    monkeypatch.setenv("NSWHITTLE_MAX_ARMS", "many")
    with pytest.raises(nswhittle.Unavailable, match="NSWHITTLE_MAX_ARMS"):
        nswhittle.local()
