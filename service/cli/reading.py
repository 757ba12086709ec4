"""The flags of every command that reads a file, and the receipt that it prints."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Annotated, Any

import typer

from nswhittle.service.schemas.reading import HELP, Reading
from nswhittle.service.schemas.receipts import Receipt

ActionCosts = Annotated[
    list[str] | None,
    typer.Option("--action", metavar="NAME=COST", help="A kind of action and its cost, as in call=4. Repeat it."),
]


def _flag(name: str, kind: Any, metavar: str | None, text: str, default: object = None) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = typer.Option(flag, metavar=metavar, help=f"{text}.", rich_help_panel="How the file is read")
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


_FLAGS = [
    _flag("column", list[str] | None, "ROLE=NAME", f"{HELP['columns']}. Repeat it for each role"),
    _flag("unread", list[str] | None, "HEADER", f"{HELP['unread']}. Repeat it"),
    _flag("where", list[str] | None, "HEADER=VALUE", f"{HELP['where']}. Repeat it for more values or columns"),
    _flag("bands", str | None, "STATE=FROM,...", HELP["bands"]),
    _flag("missing", list[str] | None, "CODE,...", HELP["missing"]),
    _flag("yes", list[str] | None, "WORD,...", HELP["yes"]),
    _flag("no", list[str] | None, "WORD,...", HELP["no"]),
    _flag("period", str | None, "LENGTH", HELP["period"]),
    _flag("timezone", str | None, "ZONE", HELP["timezone"]),
    _flag("date_order", str | None, "ORDER", HELP["date_order"]),
    _flag("year_starts", int | None, "MONTH", HELP["year_starts"]),
    _flag("encoding", str | None, "NAME", HELP["encoding"]),
    _flag("sheet", str | None, "NAME", HELP["sheet"]),
    _flag("hidden_rows", str | None, "read|skip", HELP["hidden_rows"]),
    _flag("no_header", bool, None, HELP["no_header"], False),
    _flag("accept", bool, None, HELP["accept"], False),
]


def reads_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags. It gets them as its keyword-only parameter `reading: Reading`."""

    @wraps(command)
    def with_flags(**given: Any) -> None:
        reading = Reading.from_text(**{flag.name: given.pop(flag.name) for flag in _FLAGS})
        command(**given, reading=reading)

    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "reading"]
    vars(with_flags)["__signature__"] = inspect.Signature([*own, *_FLAGS])
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *_FLAGS)}
    return with_flags


def receipt_text(receipt: Receipt, warnings: Iterable[str] = (), first_line: int = 0) -> str:
    """The receipt, then its warnings and any others, each once."""
    return "\n".join(
        [*receipt.lines()[first_line:], *(f"Warning: {each}" for each in dict.fromkeys([*receipt.warnings, *warnings]))]
    )
