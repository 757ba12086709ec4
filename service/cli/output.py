"""What commands show and write, besides their results."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import Progress

from nswhittle.service.errors import Invalid


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


def write_report(path: Path, render: Callable[[Any, Any], str], result: object) -> None:
    from nswhittle.service.rendering.drawing import inline_svg

    try:
        path.write_text(render(result, inline_svg), encoding="utf-8")
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from error
    typer.echo(f"The report is in {path}", err=True)


def is_writable(path: Path) -> bool:
    """To ask before work that the service would store, or that takes long."""
    return os.access(path if path.exists() else path.parent, os.W_OK)


def check_output(path: Path | None, option: str, suffixes: tuple[str, ...]) -> None:
    """Refuse before a long run what would fail after it."""
    if path is None:
        return
    if path.suffix.lower().removeprefix(".") not in suffixes:
        raise Invalid(f"{option} {path}: end the name with {' or '.join(f'.{suffix}' for suffix in suffixes)}")
    if path.is_dir() or not path.parent.is_dir():
        raise Invalid(f"{option} {path}: name a file in a folder that exists")
