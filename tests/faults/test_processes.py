"""The processes of `nswhittle serve`, when they are killed and when they are told to stop."""

import json
import socket
import time
from contextlib import suppress

import httpx
import psutil
import pytest
from cohorts import batch, create
from serving import eventually, served


@pytest.mark.slow
def test_request_in_flight_is_finished_on_sigterm(tmp_path):
    """On the embedded stores, which must outlast the request."""
    with served(tmp_path, "--job-workers", 0) as (process, url):
        with httpx.Client(base_url=url, trust_env=False, timeout=120) as api:
            path = create(api)
        check_step_outlasts_sigterm(process, url, path)


@pytest.mark.slow
def test_workers_that_die_while_the_database_is_down_come_back_and_finish_a_request_on_sigterm(own_postgres, tmp_path):
    environment = {"NSWHITTLE_DATABASE_URL": own_postgres.url()}
    with (
        served(tmp_path, "--workers", 2, "--job-workers", 0, env=environment) as (process, url),
        httpx.Client(base_url=url, headers={"Connection": "close"}, trust_env=False, timeout=120) as api,
    ):
        path = create(api)
        own_postgres.stop()
        workers = [child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())]
        assert len(workers) == 2
        for worker in workers:
            worker.suspend()
        time.sleep(1)  # so that they die with a ping of the supervisor's unanswered
        for worker in workers:
            worker.kill()
        eventually(lambda: not any(worker.is_running() for worker in workers))
        assert api.get("/readyz").status_code == 503
        own_postgres.revive()
        check_step_outlasts_sigterm(process, url, path)


def check_step_outlasts_sigterm(process, url, path):
    body = json.dumps(batch(1)).encode()
    port = int(url.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=120) as held, held.makefile("rb") as answer:
        head = f"POST {path}/steps HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
        held.sendall(f"{head}Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode())
        assert answer.readline().startswith(b"HTTP/1.1 100")
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        (holder,) = [each for each in family if any(link.raddr == held.getsockname() for link in links(each))]
        process.terminate()
        eventually(lambda: all(link.status != psutil.CONN_LISTEN for link in links(holder)))
        held.sendall(body)
        assert answer.read().lstrip().startswith(b"HTTP/1.1 201")
    assert process.wait(60) == 0


def links(process):
    with suppress(psutil.NoSuchProcess):
        return process.net_connections("tcp")
    return []
