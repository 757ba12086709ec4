"""When a learner goes to Redis."""

import threading

from cohorts import batch, create, post, take
from serving import in_process, stores_of

from nswhittle.service.cohorts.learners import loading
from nswhittle.service.runtime import metrics
from nswhittle.service.store.copies.windows import WindowStore

THOMPSON = {"kind": "thompson"}


def step_in_redis(api):
    stores = stores_of(api)
    manifest = stores.windows.manifest(stores.audit.cohort("calls").uid)
    return manifest and manifest.stamp.step


def test_a_cohort_whose_arms_are_mostly_retired_leaves_redis_and_decides_the_same_on_any_worker(settings):
    with in_process(settings) as api, in_process(settings) as other:
        path, twin = (create(api, name, policy=THOMPSON) for name in ("calls", "twin"))
        for each in (path, twin):
            take(api, each, [1], arms=1200)
        leaving = {"arms": [{"arm": f"a{arm}", "retired": True} for arm in range(100, 1200)], "already_done": True}
        api.post(f"{path}/register", json=leaving).raise_for_status()
        assert step_in_redis(api) == 1
        relived = metrics.rebuilt_steps._value.get()
        for step in range(2, 8):
            lists = [take(*each, [step], arms=100)[0] for each in (((api, other)[step % 2], path), (api, twin))]
            assert len({(*each["activate"], *each["indices"]) for each in lists}) == 1
            assert step_in_redis(api) is None
        assert metrics.rebuilt_steps._value.get() - relived == 2 + 4  # the other's start, then one for each turn


def test_a_large_learner_is_saved_after_the_answer_and_before_the_next_step_changes_it(embedded_api, monkeypatch):
    api, released, save, order = embedded_api, threading.Event(), WindowStore.save, []

    def slow(store, uid, stamp, arrays, stored):
        assert released.wait(30)
        order.append((stamp.step, int(arrays["roster.seen_at"].max())))
        save(store, uid, stamp, arrays, stored)

    monkeypatch.setattr(loading, "_LARGE_BYTES", 0)
    monkeypatch.setattr(WindowStore, "save", slow)
    post(api, path := create(api, policy=THOMPSON), batch(1))
    assert not order
    threading.Timer(0.2, released.set).start()
    post(api, path, batch(2))
    stores_of(api).memory.await_saving()
    assert (order, step_in_redis(api)) == ([(1, 1), (2, 2)], 2)
