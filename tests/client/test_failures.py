"""A mistake or a failure never takes a step that was not meant, and never shows the key."""

import asyncio
import time
import traceback
import uuid
from contextlib import suppress

import httpx
import pytest
from cohorts import SETTINGS

import nswhittle
from nswhittle import AsyncClient, Client

BATCH = {"arm": ["a", "b"], "state": ["lapsed", "engaged"]}


@pytest.fixture
def client(service_url):
    with Client(service_url) as client:
        yield client


@pytest.fixture
def cohort(client):
    return client.create_cohort(uuid.uuid4().hex, **SETTINGS, policy={"kind": "random"}).cohort


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "week.csv").write_text("arm,state\na,lapsed\nb,engaged\n")
    return tmp_path / "week.csv"


class Watched(httpx.HTTPTransport):
    """Requests reach the real service. The answers to the first `losses` writes time out after `seconds`."""

    def __init__(self, losses=0, seconds=0):
        super().__init__()
        self.losses, self.seconds, self.requests, self.writes = losses, seconds, [], []

    def handle_request(self, request):
        self.requests.append(request)
        response = super().handle_request(request)
        if request.method != "GET":
            self.writes.append(request)
            if len(self.writes) <= self.losses:
                response.read()
                time.sleep(self.seconds)
                raise httpx.ReadTimeout("timed out")
        return response


def test_step_whose_timeout_outlasts_the_patience_is_tried_again_and_taken_once(service_url, cohort):
    with Client(service_url, patience=0.2, transport=(transport := Watched(losses=1, seconds=0.3))) as client:
        assert client.step(cohort, BATCH).step == client.cohort(cohort).step == 1
    assert len(transport.writes) == 2


@pytest.mark.parametrize("method", ["step", "step_from_file"])
def test_calling_again_after_no_answer_takes_no_second_step(service_url, cohort, sheet, method):
    with Client(service_url, patience=0, transport=Watched(losses=1)) as client:
        take, observations = getattr(client, method), BATCH if method == "step" else sheet
        with pytest.raises(nswhittle.Unavailable, match="Step 1 may have been taken") as refusal:
            take(cohort, observations)
        assert refusal.value.facts["step"] == 1
        client.step_from_file(cohort, sheet, dry_run=True)
        with pytest.raises(nswhittle.Invalid):
            client.step(cohort, {"arm": ["a"], "state": ["no such state"]})
        take(cohort, observations)
        assert client.cohort(cohort).step == 1
        take(cohort, observations)
        assert client.cohort(cohort).step == 2


def test_other_observations_after_no_answer_are_the_next_step(service_url, cohort):
    with Client(service_url, patience=0, transport=Watched(losses=1)) as client:
        with pytest.raises(nswhittle.Unavailable):
            client.step(cohort, BATCH)
        assert client.step(cohort, BATCH | {"state": ["engaged", "engaged"]}).step == 2


def test_calling_again_after_a_cancelled_step_takes_no_second_step(service_url, cohort):
    class CancelsFirstStep(httpx.AsyncHTTPTransport):
        task = None

        async def handle_async_request(self, request):
            response = await super().handle_async_request(request)
            if request.method == "POST" and asyncio.current_task() is self.task:
                self.task.cancel()
                await asyncio.sleep(0)
            return response

    async def use():
        async with AsyncClient(service_url, transport=(transport := CancelsFirstStep())) as client:
            transport.task = asyncio.create_task(client.step(cohort, BATCH))
            with pytest.raises(asyncio.CancelledError):
                await transport.task
            return await client.step(cohort, BATCH)

    assert asyncio.run(use()).step == 1


def test_call_that_is_not_safe_to_repeat_is_not_repeated(service_url, cohort):
    with Client(service_url, transport=Watched(losses=1)) as client, pytest.raises(nswhittle.Unavailable):
        client.delete_cohort(cohort)


def test_unknown_option_sends_no_file(service_url, cohort, sheet):
    with Client(service_url, transport=(transport := Watched())) as client:
        with pytest.raises(nswhittle.Invalid, match="did you mean dry_run"):
            client.step_from_file(cohort, sheet, dryrun=True)
        with pytest.raises(nswhittle.Invalid, match="did you mean date_order"):
            client.import_trace(cohort, sheet, dateorder="dmy")
        with pytest.raises(nswhittle.Invalid, match=r"it takes .*draws"):
            client.replay_file(sheet, xyz=3)
        with pytest.raises(nswhittle.Invalid, match="twice"):
            client.replay_file(sheet, policy="random", policies=["myopic"])
    assert transport.writes == []


def test_options_are_left_to_the_service_where_its_reference_cannot_be_reached(service_url, cohort, sheet):
    class OnlyV1(httpx.HTTPTransport):
        def handle_request(self, request):
            return super().handle_request(request) if request.url.path.startswith("/v1/") else httpx.Response(404)

    with Client(service_url, transport=OnlyV1()) as client:
        with pytest.raises(nswhittle.Invalid, match="did you mean dry_run"):
            client.step_from_file(cohort, sheet, dryrun=True)
        assert client.step_from_file(cohort, sheet, accept=True).step == 1


def test_headers_can_be_mapped_by_a_dictionary(client, cohort, sheet):
    sheet.write_text("who,how\na,lapsed\n")
    assert client.step_from_file(cohort, sheet, columns={"arm": "who", "state": "how"}).step == 1
    assert client.arm(cohort, "a").state == "lapsed"


def test_cohort_name_with_a_slash_reaches_no_other_route(client, cohort):
    client.step(cohort, BATCH)
    for name in (f"{cohort}/arms/a", f"{cohort}/steps/1", ""):
        with pytest.raises(nswhittle.NotFound):
            client.delete_cohort(name)
    assert (client.cohort(cohort).step, client.cohort(cohort).arm_count) == (1, 2)


@pytest.mark.parametrize("name", ["ward//7", "../../calls", "..", "a\\b", "50%2F", "a b+c&d#e?"])
def test_arm_name_that_a_proxy_could_rewrite_stays_out_of_the_path(service_url, cohort, name):
    with Client(service_url, transport=(transport := Watched())) as client:
        client.step(cohort, {"arm": [name, "ward/7"], "state": ["lapsed"] * 2})
        transport.requests.clear()
        assert client.arm(cohort, name).arm == name
        client.retire_arm(cohort, name)
        client.erase_arm(cohort, name)
        assert {request.url.path for request in transport.requests} == {f"/v1/cohorts/{cohort}/arm"}
        assert [arm.arm for arm in client.arms(cohort)] == ["ward/7"]


@pytest.mark.parametrize("key", ["hush\n", " hush\r\n", "\N{BYTE ORDER MARK}hush"])
def test_key_as_read_from_a_file_is_sent_bare(service_url, cohort, key):
    with Client(service_url, key, patience=0, transport=(transport := Watched())) as client:
        client.cohort(cohort)
    assert transport.requests[0].headers["authorization"] == "Bearer hush"


@pytest.mark.parametrize(
    "options", [{"api_key": "hush\nmore"}, {"api_key": "“hush”"}, {"headers": {"Authorization": "Bearer hush\n"}}]
)
def test_key_that_cannot_be_sent_is_neither_retried_nor_shown(service_url, options):
    transport = Watched()
    with pytest.raises(nswhittle.Refusal) as refusal, Client(service_url, transport=transport, **options) as client:
        client.cohort("any")
    assert len(transport.requests) <= 1
    assert "hush" not in "".join(traceback.format_exception(refusal.value)) + repr(refusal.value.facts)


@pytest.mark.parametrize(("event", "writes"), [({"id": "e1"}, 2), ({}, 1)])
def test_event_whose_answer_is_lost_is_sent_again_only_if_it_has_an_id(service_url, cohort, event, writes):
    with Client(service_url, transport=(transport := Watched(losses=1))) as client:
        with suppress(nswhittle.Unavailable):
            client.observe(cohort, [event | {"arm": "a", "state": "lapsed"}])
        assert (len(transport.requests), client.health(cohort).waiting) == (writes, 1)
