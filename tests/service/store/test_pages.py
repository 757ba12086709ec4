"""A state comes back whole from its pages, or not at all."""

import numpy as np
import pytest

from nswhittle.service.store.copies.pages import Stamp, assemble, cut, read_manifest

RANDOM = np.random.default_rng(0)
ARRAYS = {
    "several pages": RANDOM.random((150_000, 2)),
    "one page, transposed": RANDOM.integers(9, size=(300, 200), dtype=np.int16).T,
    "transposed": RANDOM.random((3, 5)).T,
    "a number": np.array(7),
    "flags": RANDOM.random(11) < 0.5,
    "nothing": np.zeros((0, 4), np.float32),
}


@pytest.fixture(scope="module")
def stored():
    manifest, pages = cut(ARRAYS, Stamp(1, "revision", 0, "layout"))
    return read_manifest(manifest.model_dump_json().encode()), {page: bytes(data) for page, data in pages.items()}


def test_small_arrays_share_a_page_and_all_come_back(stored):
    manifest, pages = stored
    assert len(pages) == 3 + 1 + 1
    found = assemble(manifest, pages.items())
    assert found.keys() == ARRAYS.keys()
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_any_page_missing_or_changed_loses_the_state(stored):
    manifest, pages = stored
    for page, data in pages.items():
        assert assemble(manifest, [each for each in pages.items() if each[0] != page]) is None
        assert assemble(manifest, (pages | {page: bytes([data[0] ^ 1]) + data[1:]}).items()) is None
