"""When a learner goes to Redis, and what another worker makes of a copy that lags."""

import threading

from cohorts import batch, create, post, take
from serving import in_process, stores_of

from nswhittle.service.cohorts.learners import loading
from nswhittle.service.store.windows import WindowStore

THOMPSON = {"kind": "thompson"}


def step_in_redis(api):
    stores = stores_of(api)
    return stores.windows.manifest(stores.audit.cohort("calls").uid).stamp.step


def test_a_cohort_whose_arms_are_mostly_gone_is_saved_seldom_and_decides_the_same_on_any_worker(settings):
    with in_process(settings) as api, in_process(settings) as other:
        path, twin = (create(api, name, policy=THOMPSON) for name in ("calls", "twin"))
        for each in (path, twin):
            take(api, each, [1], arms=1600)
        saved = []
        for step in range(2, 10):
            assert take(other if step % 3 else api, path, [step], arms=400) == take(api, twin, [step], arms=400)
            saved.append(step_in_redis(api))
        assert sorted(set(saved)) == [1, 5, 9]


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
