"""Drafts are limited in size and life, and belong to their maker."""

import random

import pytest
from serving import stores_of

from nswhittle.service.store import drafts
from nswhittle.service.store.drafts import Drafts


@pytest.fixture
def file(tmp_path):
    (tmp_path / "upload").write_bytes(random.Random(0).randbytes(1000))
    return tmp_path / "upload"


def test_draft_comes_back_whole_and_only_to_its_maker_and_cohort(api, file, tmp_path, monkeypatch):
    monkeypatch.setattr(drafts, "_PART_BYTES", 300)
    stores = stores_of(api)
    Drafts(stores, "None").add("a", "first", file)
    with Drafts(stores, "None").turn("a"):
        Drafts(stores, "None").change("a", "second")
    assert Drafts(stores, "None").note("a") == b"second"
    assert Drafts(stores, "None").fetch_file("a", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    for other in (Drafts(stores, None), Drafts(stores, "other"), Drafts(stores, "None", "uid")):
        other.change("a", "theirs")
        assert (other.note("a"), other.fetch_file("a", tmp_path / "copy")) == (None, False)


def test_every_key_runs_out_and_a_change_does_not_put_that_off(api, file):
    stores = stores_of(api)
    redis, mine = stores.windows.client, Drafts(stores, None)
    mine.add("a", "note", file)
    keys = list(redis.scan_iter(f"{stores.settings.redis_prefix}:*draft*"))
    assert [0 < redis.ttl(key) <= drafts.HOURS * 3600 for key in keys] == [True, True]
    for key in keys:
        redis.expire(key, 60)
    mine.change("a", "other")
    assert max(map(redis.ttl, keys)) <= 60


@pytest.mark.parametrize(("limit", "value"), [("MOST_DRAFTS", 2), ("MOST_BYTES", 2500)])
def test_oldest_draft_of_the_same_maker_makes_room(api, file, monkeypatch, limit, value):
    monkeypatch.setattr(drafts, limit, value)
    mine, theirs = Drafts(stores_of(api), "me"), Drafts(stores_of(api), "them")
    theirs.add("a", "note", file)
    for name in "abc":
        mine.add(name, "note", file)
    assert [mine.note(name) for name in "abc"] == [None, b"note", b"note"]
    assert theirs.note("a")
