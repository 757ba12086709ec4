import pytest
from serving import in_process
from webhooks import receiving

from nswhittle.service.cohorts.unattended import rounds


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr(rounds, "_ROUND_SECONDS", 0.02)


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


@pytest.fixture
def pushing(embedded_settings):
    with in_process(embedded_settings, webhook_hosts="127.0.0.1") as api:
        yield api
