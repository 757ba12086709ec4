"""The checks on answers, replays, rebuilds and logs can fail. Each run proves the same of those on the database."""

import subprocess
import sys

import pytest

GOOD = [(0, 201, "a"), (0, 200, "a")]


@pytest.mark.parametrize(
    ("acknowledged", "error", "found"),
    [
        (GOOD, (503, "", "1", 4.0, False), None),
        (GOOD, (None, "", None, 0.1, True), None),
        (GOOD, (500, "", "1", 0.1, False), "wrong error"),
        (GOOD, (503, "", None, 0.1, False), "wrong error"),
        (GOOD, (None, "", None, 0.1, False), "wrong error"),
        (GOOD, (503, "", "1", 20.0, False), "slow error"),
        ([(0, 201, "a"), (0, 201, "a")], None, "doubled"),
        ([(0, 201, "a"), (0, 200, "b")], None, "doubled"),
        ([(0, 201, "a"), (1, 200, "a")], None, "doubled"),
    ],
)
def test_only_wrong_answers_are_reported(harness, acknowledged, error, found):
    ledger, answer = harness("clients").Ledger(), harness("workers").Answer
    ledger.acknowledged["calls"][1] = [(variant, answer(*said, None, 0.1, False)) for variant, *said in acknowledged]
    ledger.errors += [("a fault", answer(*error))] if error else []
    problems = list(harness("checks").check_answers(ledger))
    assert [problem[: len(found or "")] for problem in problems] == ([found] if found else [])


RESULT = {"seed": 1, "verdict": "better"}


@pytest.mark.parametrize(
    ("job", "found"),
    [
        (("done", RESULT, None), []),
        (("failed", None, "its worker died 2 times, perhaps for want of memory"), ["failed"]),
        (("done", RESULT | {"verdict": "worse"}, None), ["differs"]),
        (("done", RESULT | {"seed": 2}, None), ["differs"]),
        (("queued", None, None), ["unfinished"]),
        (("running", None, None), ["unfinished"]),
        (None, ["lost"]),
    ],
)
def test_replay_must_end_as_an_undisturbed_one(harness, job, found):
    jobs = {"a": dict(zip(("status", "result", "error"), job, strict=True))} if job else {}
    assert [each.partition(":")[0] for each in harness("checks").check_replays(["a"], jobs, {1: RESULT})] == found


@pytest.mark.parametrize(
    ("spoil", "found"),
    [
        (lambda outcome: None, []),
        (lambda outcome: outcome.events.update(e2={}), ["lost"]),
        (lambda outcome: outcome.taken[1].append(outcome.taken[0][0] | {"late": True}), ["doubled"]),
        (lambda outcome: outcome.seen[0].update(a="worn"), ["differs"]),
        (lambda outcome: outcome.decisions[1].update(date="2026-03-02T00:00:04Z"), ["lost"]),
        (lambda outcome: outcome.decisions[1].update(date="2026-03-02T00:00:00Z"), ["doubled"]),
        (lambda outcome: outcome.messages.pop(), ["lost"]),
        (lambda outcome: outcome.messages.append(("another id", outcome.messages[0][1])), ["differs"]),
    ],
)
def test_events_scheduled_steps_and_deliveries_must_each_count_once(harness, spoil, found):
    event = {"id": "e1", "arm": "a", "state": "new", "at": "2026-03-01T00:00:00Z", "late": False}
    decisions = [{"step": step, "date": f"2026-03-02T00:00:0{2 * step - 2}Z", "warnings": []} for step in (1, 2)]
    messages = [(f"m{each['step']}", {"type": "decision", "data": each}) for each in decisions]
    outcome = harness("unattended").Outcome({"e1": event}, messages, decisions, [[event], []], [{"a": "new"}, {}])
    spoil(outcome)
    assert [each.partition(":")[0] for each in harness("unattended").check(outcome)] == found


@pytest.mark.parametrize(("checkpoint", "start", "problems"), [(14, 14, 0), (14, 21, 0), (28, None, 0), (14, 0, 1)])
def test_killed_rebuild_must_go_on_from_its_checkpoint(harness, checkpoint, start, problems):
    ledger = harness("clients").Ledger(resumed_rebuilds=[("calls", checkpoint, start)])
    assert len(list(harness("checks").check_rebuilds(ledger))) == problems


def test_error_that_the_service_only_logs_is_reported(harness, tmp_path):
    script = """if True:
        import logging
        from nswhittle.service.runtime import logs, settings
        logs.configure_logs(settings.Settings())
        logging.getLogger("nswhittle.service").warning("Redis failed")
        logging.getLogger("nswhittle.service").error("work in the background failed")
    """
    (log := tmp_path / "log").write_bytes(subprocess.run([sys.executable, "-c", script], capture_output=True).stderr)
    (problem,) = harness("checks").check_logs([log])
    assert "work in the background failed" in problem
