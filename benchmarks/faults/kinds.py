"""The faults. Each breaks something, holds it for a while, and repairs only what an operator would have to."""

import re
import signal
import sqlite3
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

from sqlalchemy import Row

from . import changes
from .proxy import Link
from .rig import Rig
from .servers import PATIENCE, until

_TRIES = 20


def kill_worker(rig: Rig) -> None:
    victims = rig.draw.sample(rig.workers, rig.draw.choice([1, 1, 1, 2]))
    for worker in victims:
        worker.kill()
    for worker in victims:
        worker.start()


def kill_worker_at_commit(rig: Rig) -> None:
    """SQL gets the step; Redis and the client never hear of it."""
    number = rig.draw.randrange(len(rig.workers))

    def trap(link: Link, commit: bytes) -> None:
        rig.workers[number].kill()
        link.to_database.sendall(commit)

    _at_commit(rig, number, trap)
    rig.workers[number].start()


def kill_worker_in_scheduled_step(rig: Rig) -> None:
    """As it sends COMMIT, which arrives half the time."""
    victims: list[int] = []
    arrives, first = rig.draw.random() < 0.5, threading.Lock()

    def trap(number: int, link: Link, commit: bytes) -> None:
        if is_first := first.acquire(blocking=False):
            rig.workers[number].kill()
        link.to_database.sendall(commit) if arrives or not is_first else link.cut()
        victims.extend([number] * is_first)

    for number, proxy in enumerate(rig.proxies[: len(rig.workers)]):
        proxy.schedule_traps.append(partial(trap, number))
    until(lambda: victims, "a scheduled step")
    for proxy in rig.proxies:
        proxy.schedule_traps.clear()
    rig.workers[victims[0]].start()


def kill_workers_in_delivery(rig: Rig) -> None:
    """The receiver has the message, and no worker hears its answer."""
    sprung = threading.Event()
    rig.feeder.receiver.traps.append(lambda: ([worker.kill() for worker in rig.workers], sprung.set()))
    until(sprung.is_set, "a delivery", 2 * PATIENCE)
    for worker in rig.workers:
        worker.start()


def kill_worker_in_rebuild(rig: Rig) -> None:
    """In the background, and half the time after a checkpoint. A rebuild that ends too soon is followed by another."""
    client, worker, wanted = rig.long_client, rig.workers[0], rig.draw.randint(0, 1)
    for _ in range(_TRIES):
        while not changes.starts_long_rebuild(*client.next_step):
            rig.await_steps(1, [client])
        client.only, cohort, steps = worker, client.next_step[0], client.steps
        caught = _catch_rebuild(rig, cohort, wanted)
        client.only = None
        if caught:
            break
    else:
        raise TimeoutError(f"each of {_TRIES} rebuilds ended before its worker could be killed")
    logged = {each.log: each.log.stat().st_size for each in rig.workers}
    worker.start()
    until(lambda: client.steps > steps, "a correction to be answered")
    rig.await_steps(1, [client])
    since = b"".join(log.read_bytes()[size:] for log, size in logged.items()).decode()
    starts = re.findall(rf"rebuilding cohort {caught.uid} from step (\d+)", since)
    rig.ledger.resumed_rebuilds.append((cohort, caught.checkpoint or 0, min(map(int, starts), default=None)))


def kill_job_worker(rig: Rig) -> None:
    """While it runs a replay. The faults that follow do not wait for that replay to be taken up again."""

    def running() -> list:
        rig.replayer.order()
        return rig.sql("SELECT id FROM replays WHERE status = 'running' AND attempts = 1")

    for _ in range(_TRIES):
        until(running, "a replay to run", 2 * PATIENCE, pause=0.02)
        rig.job_worker.kill()
        caught = running()
        rig.job_worker.start()
        if caught:
            return
    raise TimeoutError(f"each of {_TRIES} replays ended before its worker could be killed")


def race_same_batch(rig: Rig) -> None:
    _race(rig, [0, 0])


def race_different_batches(rig: Rig) -> None:
    _race(rig, [0, 1])


def kill_redis(rig: Rig) -> None:
    rig.redis.kill()
    rig.await_refusals()
    rig.redis.revive()


def empty_redis(rig: Rig) -> None:
    rig.redis.client.flushall()


def roll_back_redis(rig: Rig) -> None:
    """It restarts from a dump that is some steps old."""
    rig.redis.client.save()
    rig.await_steps(rig.draw.randint(1, 3), rig.active[:1])
    rig.redis.kill()
    rig.redis.revive()
    rig.redis.dump.unlink()


def evict_key(rig: Rig) -> None:
    rig.redis.client.delete(_live_key(rig))


def garble_key(rig: Rig) -> None:
    client, key = rig.redis.client, _live_key(rig)
    if client.type(key) == b"hash":
        client.hset(key, rig.draw.choice(sorted(client.hkeys(key))), b"garbled")
    else:
        client.setrange(key, 0, b"garbled")


def fill_redis(rig: Rig) -> None:
    rig.redis.client.config_set("maxmemory", 1)
    rig.await_steps(2, rig.active[:1])
    rig.redis.client.config_set("maxmemory", 0)


def freeze_redis(rig: Rig) -> None:
    rig.redis.process.send_signal(signal.SIGSTOP)
    rig.await_refusals()
    rig.redis.process.send_signal(signal.SIGCONT)


def cut_database(rig: Rig) -> None:
    """Half the time, new connections are refused for a while too."""
    refusing = rig.draw.random() < 0.5
    for proxy in rig.proxies:
        proxy.refusing = refusing
        proxy.cut()
    if refusing:
        rig.await_refusals()
    for proxy in rig.proxies:
        proxy.refusing = False


def cut_before_commit(rig: Rig) -> None:
    _at_commit(rig, rig.draw.randrange(len(rig.workers)), lambda link, _: link.cut())


def cut_after_commit(rig: Rig) -> None:
    """The database commits, and the worker cannot know."""

    def trap(link: Link, commit: bytes) -> None:
        link.to_worker = None
        link.to_database.sendall(commit)
        link.cut()

    _at_commit(rig, rig.draw.randrange(len(rig.workers)), trap)


def black_hole(rig: Rig) -> None:
    """Nothing passes and nothing closes. What was held back arrives afterwards."""
    for proxy in rig.proxies:
        proxy.flowing.clear()
    rig.await_refusals()
    for proxy in rig.proxies:
        proxy.flowing.set()


def strand_transaction(rig: Rig) -> None:
    """One connection goes silent for ever, while its transaction holds a cohort's row. Nobody repairs it."""

    def trap(link: Link, _: bytes) -> None:
        link.to_worker = link.to_database = None

    _at_commit(rig, rig.draw.randrange(len(rig.workers)), trap)


def kill_database(rig: Rig) -> None:
    rig.cluster.primary.kill()
    rig.await_refusals()
    rig.cluster.revive()


def fail_over(rig: Rig) -> None:
    """Half the time, the primary dies with a commit that the replica never got."""
    if rig.draw.random() < 0.5:
        rig.cluster.primary.kill()
    else:
        with rig.cluster.replica_cut_off():
            rig.busy_until(rig.cluster.commit_is_waiting, "a commit to wait for the replica", pause=0.05)
            rig.cluster.primary.kill()
    rig.hurry()
    rig.cluster.fail_over()


def kill_pooler(rig: Rig) -> None:
    rig.pooler.kill()
    rig.await_refusals()
    rig.pooler.revive()


def restart_pooler(rig: Rig) -> None:
    """It lets the transactions under way end, holds back the others, and then drops every connection."""
    rig.pooler.process.send_signal(signal.SIGINT)
    until(lambda: not rig.pooler.is_running(), "the pooler to stop")
    rig.pooler.revive()


def lock_database(rig: Rig) -> None:
    """Another program holds SQLite's write lock."""
    with closing(sqlite3.connect(rig.sqlite_file, timeout=30)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        rig.await_refusals()


def fill_disk(rig: Rig) -> None:
    """Until a client is refused: a database first uses up the room inside its files."""
    before = sum(client.refusals for client in rig.clients)
    with rig.disk.full(rig.disk_writers) as fill:

        def refused() -> bool:
            fill()
            return sum(client.refusals for client in rig.clients) > before

        rig.busy_until(refused, "a 503 from a full disk", pause=0.03)
        rig.pause(0.3)
    if rig.cluster:
        rig.cluster.revive()  # it stops when it cannot write its log


def two_at_once(rig: Rig) -> None:
    """In two of the three parts: the workers, Redis and the database. One worker stays up, to give the 503s."""
    parts = [[_kill_one_worker, race_same_batch, race_different_batches], [kill_redis, empty_redis, fill_redis]]
    if rig.cluster:
        parts[0].append(kill_worker_at_commit)
        parts.append([cut_database, cut_before_commit, cut_after_commit, kill_database, fail_over])
    pair = [rig.draw.choice(part) for part in rig.draw.sample(parts, 2)]
    rig.ledger.pairs[" and ".join(sorted(fault.__name__.lstrip("_") for fault in pair))] += 1
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda fault: fault(rig), pair))


def _kill_one_worker(rig: Rig) -> None:
    (worker := rig.draw.choice(rig.workers)).kill()
    worker.start()


def _race(rig: Rig, variants: list[int]) -> None:
    client = rig.active[0]
    client.races.put(variants)
    rig.busy_until(lambda: not client.races.unfinished_tasks, "a race to end", [client])


def _at_commit(rig: Rig, worker: int, trap: Callable[[Link, bytes], None]) -> None:
    sprung = threading.Event()
    rig.proxies[worker].traps.append(lambda link, commit: (trap(link, commit), sprung.set()))
    rig.busy_until(sprung.is_set, "a COMMIT")


def _catch_rebuild(rig: Rig, cohort: str, checkpoints: int) -> Row | None:
    """Starts one, and kills the first worker if it is seen there with that many checkpoints. Gives what it left."""
    query = """
        SELECT uid, (SELECT max(step) FROM snapshot_pages WHERE cohort_id = cohorts.id) AS checkpoint
        FROM cohorts JOIN rebuilds ON cohort_id = cohorts.id WHERE name = :cohort AND epoch <> :earlier
    """
    (earlier,) = rig.sql("SELECT epoch FROM cohorts WHERE name = :cohort", cohort=cohort)[0]
    steps, deadline = rig.long_client.steps, time.monotonic() + PATIENCE
    rig.long_client.allow(1)
    while time.monotonic() < deadline:
        corrected, seen = rig.long_client.steps > steps, rig.sql(query, cohort=cohort, earlier=earlier)
        if seen and bool(seen[0].checkpoint) >= checkpoints:
            rig.workers[0].kill()
            if left := rig.sql(query, cohort=cohort, earlier=earlier):
                return left[0]
            rig.workers[0].start()
        elif corrected and not seen:
            return None
        time.sleep(0.005)
    raise TimeoutError(f"waited {PATIENCE} s for a rebuild to begin and end")


def _live_key(rig: Rig) -> bytes:
    """A key of a cohort in use. All that is known of its name is that it holds the cohort's id."""
    client, place = rig.active[0], rig.draw.random()
    keys: list[bytes] = []

    def found() -> list[bytes]:
        for (uid,) in rig.sql("SELECT uid FROM cohorts WHERE name = :name", name=client.next_step[0]):
            keys.extend(sorted(rig.redis.client.scan_iter(match=f"*{uid}*", count=10_000)))
        return keys

    rig.busy_until(found, "a cohort's state in Redis", [client])
    return keys[int(place * len(keys))]


def weights(rig: Rig) -> dict[Callable[[Rig], None], int]:
    """Those that wait for a timeout or start a process are drawn less often."""
    found = {race_same_batch: 8, race_different_batches: 8, fill_disk: 4, kill_redis: 7, empty_redis: 8}
    found |= {roll_back_redis: 6, evict_key: 8, garble_key: 6, fill_redis: 4, freeze_redis: 1}
    found |= {kill_worker: 6, kill_worker_in_rebuild: 2, kill_job_worker: 2}
    found |= {kill_workers_in_delivery: 1, two_at_once: 10}
    if not rig.cluster:
        return found | {lock_database: 2}
    found |= {kill_worker_at_commit: 4, cut_database: 9, cut_before_commit: 8, cut_after_commit: 10}
    found |= {kill_database: 3, fail_over: 5, black_hole: 2, strand_transaction: 1}
    found |= {kill_worker_in_scheduled_step: 2}
    return found | ({kill_pooler: 8, restart_pooler: 5} if rig.pooler else {})
