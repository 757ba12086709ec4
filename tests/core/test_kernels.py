import importlib.util
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np

from nswhittle.core.kernels import by_reference, helper, kernel, stage

MAIN = """
from helper import OFFSET, doubled
from nswhittle.core.kernels import kernel

@kernel
def compute(value):
    return doubled(value) + OFFSET

print(compute(1), len(compute.stats.cache_hits))
"""
TRIPLING = "from nswhittle.core.kernels import kernel\n@kernel\ndef tripled(value):\n    return 3 * value\n"
HELPER = """
from inner import factor
from nswhittle.core.kernels import inlined
OFFSET = 0

@inlined
def doubled(value):
    return factor() * value
"""
INNER = "from nswhittle.core.kernels import inlined\n@inlined\ndef factor():\n    return {}\n"


def test_second_start_compiles_nothing_unless_a_helper_of_a_helper_changed(tmp_path):
    def start(factor):
        (tmp_path / "inner.py").write_text(INNER.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-B", "main.py"], cwd=tmp_path, env=environment, text=True
        ).split()

    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "helper.py").write_text(HELPER)
    assert [start(2), start(2), start(3)] == [["2", "0"], ["2", "1"], ["3", "0"]]


def kernel_in(folder, source=TRIPLING):
    (folder / "tripling.py").write_text(source)
    spec = importlib.util.spec_from_file_location("tripling", folder / "tripling.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.tripled


def test_kernel_runs_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("a file, so that not even root can write under it")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    assert kernel_in(tmp_path)(2) == 6


def test_kernel_runs_when_its_cache_is_damaged_or_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    tripled = kernel_in(tmp_path)
    assert tripled(2) == 6
    (index,) = tmp_path.glob("cache/*/*.nbi")
    index.write_bytes(b"")
    assert tripled(0.5) == 1.5
    assert index.read_bytes()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("no folder")
    assert tripled(1j) == 3j


def test_older_code_is_never_run_after_a_write_that_failed_half_way(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    newer = TRIPLING.replace("3 *", "30 *")
    assert kernel_in(tmp_path)(2) == 6
    with monkeypatch.context() as patch:
        patch.setattr(numba.core.caching.IndexDataCacheFile, "_save_data", full_disk)
        assert kernel_in(tmp_path, newer)(2) == 60
    assert kernel_in(tmp_path, newer)(2) == 60


@by_reference
class Ledger(NamedTuple):
    amounts: np.ndarray
    totals: np.ndarray
    rate: float


@helper
def amount_at(ledger, place):
    return ledger.amounts[place] * ledger.rate


@stage
def add_up(ledger, places):
    for place in places:
        ledger.totals[0] += amount_at(ledger, place) + amount_at(ledger, 0)
        ledger.totals[1] += ledger.totals[0]  # a promise that the fields stay must not cover the arrays' items


def test_record_passed_by_reference_is_read_and_written_and_let_go(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    ledger, places = Ledger(np.array([1.0, 10, 100]), np.zeros(2), 2.0), np.array([1, 2], np.int16)
    run = kernel(lambda ledger, places: add_up(ledger, places))
    run(ledger, places)
    assert ledger.totals.tolist() == [22 + 202, 22 + 224]

    before = sys.getrefcount(ledger.amounts)
    run(ledger, places)
    after = sys.getrefcount(ledger.amounts)
    assert after == before
    assert len(amount_at.signatures) == 1  # for both an int16 and a constant

    run(narrow := Ledger(ledger.amounts.astype(np.float32), np.zeros(2), 1.0), places)
    assert narrow.totals.tolist() == [11 + 101, 11 + 112]
