"""Importing this loads the service and its kernels, so that a worker forked afterwards starts in a moment."""

from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi.testclient import TestClient

import nswhittle.service.cli
import nswhittle.service.cli.server  # noqa: F401
from nswhittle.service.app import create_app
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.embedded import embedded_redis

from . import workload

with (
    TemporaryDirectory() as folder,
    embedded_redis(Settings(data_dir=Path(folder))) as settings,
    TestClient(create_app(settings), base_url="http://127.0.0.1") as api,
):
    for cohort in workload.FAMILIES:
        api.put(f"/v1/cohorts/{cohort}", json=workload.settings(cohort)).raise_for_status()
        for step in range(1, 13):
            api.post(f"/v1/cohorts/{cohort}/steps", json=workload.batch(cohort, step)).raise_for_status()
