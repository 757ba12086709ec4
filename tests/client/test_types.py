"""The client's types say what the API sends, and editors can follow them."""

import inspect
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_type_hints

import pytest

import nswhittle
from nswhittle import AsyncClient, Client

ROOT = Path(__file__).parents[2]


def test_answer_of_another_version_is_kept_as_it_was_sent():
    sent = {"id": "r", "status": "paused", "progress": 0.5, "error": None, "result": {"new": [1]}, "eta": {"s": 3}}
    replay = nswhittle.Replay(**sent)
    assert (replay.eta, replay.result) == ({"s": 3}, {"new": [1]})
    assert replay.model_dump(exclude_unset=True, warnings="error") == sent


@pytest.mark.parametrize("client", [Client, AsyncClient])
def test_every_method_is_a_plain_function_with_a_docstring_and_types(client):
    methods = {name: method for name, method in vars(client).items() if not name.startswith("_")}
    assert "step" in methods
    for name, method in methods.items():
        assert inspect.isfunction(method), name
        assert method.__doc__, name
        assert set(get_type_hints(method)) == {*inspect.signature(method).parameters, "return"} - {"self"}, name


def test_generated_files_were_written_from_the_present_async_client_and_api():
    pytest.importorskip("ruff")
    for path, expected in runpy.run_path(str(ROOT / ".ci" / "write_client.py"))["generated"]().items():
        assert path.read_text(encoding="utf-8") == expected, "run python .ci/write_client.py"


def test_client_alone_has_the_version_and_the_bounds_of_the_whole():
    whole, alone = (tomllib.loads((path / "pyproject.toml").read_text())["project"] for path in (ROOT, ROOT / "client"))
    assert (alone["version"], alone["requires-python"]) == (whole["version"], whole["requires-python"])
    assert set(alone["dependencies"]) < set(whole["dependencies"])


def test_importing_the_client_loads_no_mathematics_and_no_server():
    script = "import sys, nswhittle; print(*{'numpy', 'numba', 'polars', 'fastapi', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
