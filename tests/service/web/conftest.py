import uuid

import pytest
from browsing import chromium
from serving import in_process
from weeks import PATH

from nswhittle.service.runtime.settings import Settings


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        browser.audited = set()
        yield browser


@pytest.fixture(scope="session")
def _one_service(valkey_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with in_process(Settings(data_dir=folder, redis_url=valkey_url, redis_prefix=f"test-{uuid.uuid4().hex}")) as api:
        yield api


@pytest.fixture
def calls_api(_one_service):
    """For a test that makes only the cohort `calls`, and so needs no service of its own."""
    yield _one_service
    _one_service.delete(PATH)
