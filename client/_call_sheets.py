"""A step's list as a file."""

import json
from os import PathLike
from pathlib import Path
from typing import Self
from urllib.parse import unquote

import httpx

from ._documents import Receipt


class CallSheet(str):
    """The arms to activate, as CSV text. A workbook has no text, so its string is empty: use `save` or `content`."""

    step: int
    receipt: Receipt | None  # how the uploaded sheet was understood
    warnings: list[str]
    content: bytes  # the file as the service sent it

    def __new__(cls, text: str) -> Self:
        return super().__new__(cls, text)

    def save(self, file: str | PathLike[str]) -> None:
        """Write the sheet to a file. Text gets the byte-order mark by which Excel knows UTF-8."""
        Path(file).write_bytes(self.encode("utf-8-sig") if self else self.content)


def call_sheet_in(response: httpx.Response) -> CallSheet:
    headers, media_type = response.headers, response.headers.get("content-type", "")
    sheet = CallSheet("" if "spreadsheetml" in media_type else response.content.decode("utf-8-sig"))
    sheet.content = response.content
    if media_type.startswith("application/json"):
        answer = response.json()
        sheet.step, sheet.receipt, sheet.warnings = answer["step"], answer["receipt"], answer["warnings"]
    else:
        sheet.step = int(headers.get("nswhittle-step", 0))
        sheet.receipt = json.loads(unquote(headers.get("nswhittle-receipt", "null")))
        sheet.warnings = [unquote(text) for text in headers.get("nswhittle-warnings", "").split("; ") if text]
    return sheet
