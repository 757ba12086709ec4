"""Cohorts and batches for tests of the API."""

from urllib.parse import quote

import numpy as np
from serving import stores_of

from nswhittle.service.store.packing import decompress
from nswhittle.service.store.tables import metadata

STATES = ["lapsed", "engaged"]
SETTINGS = {"states": STATES, "rewards": {"lapsed": 0, "engaged": 1}, "budget": 3, "seed": 7}


def create(api, name="calls", **changes):
    response = api.put(f"/v1/cohorts/{name}", json=SETTINGS | changes)
    assert response.status_code == 201, response.text
    return f"/v1/cohorts/{name}"


def batch(step, arms=12):
    """The same for the same step. The arms differ in how often they are engaged."""
    engaged = np.random.default_rng(step).random(arms) < np.linspace(0.2, 0.8, arms)
    states = [STATES[each] for each in engaged.astype(int)]
    return {"step": step, "observations": {"arm": [f"a{arm}" for arm in range(arms)], "state": states}}


def post(api, path, request):
    response = api.post(f"{path}/steps", json=request)
    assert response.status_code == 201, response.text
    return response.json()


def take(api, path, steps, arms=12):
    """The decisions of these steps, without the cohort's name, so that two cohorts' can be compared."""
    return [post(api, path, batch(step, arms)) | {"cohort": None} for step in steps]


def rows(**states):
    return {"observations": [{"arm": arm, "state": state} for arm, state in states.items()]}


def arm_path(path, arm):
    return f"{path}/arms/{quote(arm, safe='')}"


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


def everything_in_sql(api):
    with stores_of(api).database.read() as connection:
        cells = [cell for table in metadata.sorted_tables for row in connection.execute(table.select()) for cell in row]
    return b"".join(decompress(cell) if isinstance(cell, bytes) else str(cell).encode() for cell in cells)
