"""Drafts are limited in size and life, and belong to their maker."""

import random
from datetime import timedelta

import pytest
import sqlalchemy as sa
from serving import stores_of

from nswhittle.service.store import drafts
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.sql.database import now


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
    assert Drafts(stores, "None").note("a") == "second"
    assert Drafts(stores, "None").fetch_file("a", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    for other in (Drafts(stores, None), Drafts(stores, "other"), Drafts(stores, "None", "uid")):
        other.change("a", "theirs")
        assert (other.note("a"), other.fetch_file("a", tmp_path / "copy")) == (None, False)


def test_draft_runs_out_hours_after_its_last_change_and_leaves_nothing(api, file, monkeypatch):
    stores, start = stores_of(api), now()
    mine = Drafts(stores, "me")
    mine.add("a", "first", file)
    for hours, kept in ((11, "first"), (22, "later"), (35, None)):
        monkeypatch.setattr(drafts, "now", lambda hours=hours: start + timedelta(hours=hours))
        assert mine.note("a") == kept
        mine.change("a", "later")
    drafts.drop_expired(stores.database)
    with stores.database.read() as connection:
        assert connection.scalar(sa.select(sa.func.count()).select_from(drafts.draft_parts)) == 0


def test_draft_from_before_the_first_key_is_not_lost_by_signing_in(api):
    Drafts(stores_of(api), None).add("a", "note")
    assert Drafts(stores_of(api), "first").notes() == {"a": "note"}


@pytest.mark.parametrize(("limit", "value"), [("MOST_DRAFTS", 2), ("MOST_BYTES", 2500)])
def test_oldest_draft_of_the_same_maker_makes_room(api, file, monkeypatch, limit, value):
    monkeypatch.setattr(drafts, limit, value)
    mine, theirs = Drafts(stores_of(api), "me"), Drafts(stores_of(api), "them")
    theirs.add("z", "note", file)
    for name in "abc":
        mine.add(name, "note", file)
    assert [mine.note(name) for name in "abc"] == [None, "note", "note"]
    assert theirs.note("z")
