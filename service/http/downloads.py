"""Answers that a browser or a program keeps as a file."""

import codecs
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal
from urllib.parse import quote

import polars as pl
from fastapi import Response
from fastapi.responses import HTMLResponse, StreamingResponse

from nswhittle.service.cohorts.sheets.call_sheets import CallSheet
from nswhittle.service.files.writing import csv_chunks, workbook_bytes
from nswhittle.service.quoting import shown
from nswhittle.service.schemas.files import CallSheetView
from nswhittle.service.schemas.receipts import Receipt

CSV, JSON = "text/csv", "application/json"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

# A proxy such as nginx refuses an answer whose headers pass 4 kB in all.
_WARNINGS_BYTES, _RECEIPT_BYTES = 1000, 2000


def table_response(
    table: pl.DataFrame, name: str, format: Literal["csv", "xlsx"], status: int = 200, *, for_excel: bool = False
) -> Response:
    """`for_excel` starts CSV with the byte-order mark, without which Excel does not read it as UTF-8."""
    if format == "xlsx":
        return Response(workbook_bytes(table, "Sheet1"), status, attachment(f"{name}.xlsx"), XLSX)
    content = codecs.BOM_UTF8 * for_excel + b"".join(csv_chunks([table]))
    return Response(content, status, attachment(f"{name}.csv"), CSV)


def call_sheet_response(
    sheet: CallSheet, format: Literal["csv", "xlsx", "json"] = "csv", status: int = 200, *, for_excel: bool = False
) -> Response:
    decision = sheet.decision
    if format == "json":
        view = CallSheetView.model_construct(**vars(decision), call_sheet=sheet.table.to_dict(as_series=False))
        response = Response(view.model_dump_json(), status, media_type=JSON)
    else:
        name = f"{decision.cohort}-{decision.step}"
        response = table_response(sheet.table, name, format, status, for_excel=for_excel)
    response.headers["NSWhittle-Step"] = str(decision.step)
    if decision.warnings:
        response.headers["NSWhittle-Warnings"] = _warnings_header(decision.warnings)
    if decision.receipt:
        response.headers["NSWhittle-Receipt"] = _receipt_header(decision.receipt)
    return response


def report_page(html: str) -> HTMLResponse:
    """A page that holds all that it needs, and so may load nothing."""
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
    return HTMLResponse(html, headers={"Content-Security-Policy": policy})


def file_response(write: Callable[[Path], object], name: str, media_type: str) -> Response:
    """The file is written whole before any of it is sent, so that a failure is not half a download."""
    folder = TemporaryDirectory(prefix="nswhittle-")
    write(path := Path(folder.name, "download"))

    def parts() -> Iterator[bytes]:
        with folder, path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")

    headers = attachment(name) | {"Content-Length": str(path.stat().st_size)}
    return StreamingResponse(parts(), headers=headers, media_type=media_type)


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}


def _warnings_header(warnings: list[str]) -> str:
    for count in range(min(len(warnings), 20), -1, -1):
        more = [f"and {len(warnings) - count} more warnings, which format=json gives"] * (count < len(warnings))
        header = "; ".join(quote(shown(warning, 400), safe=" ,.:") for warning in [*warnings[:count], *more])
        if len(header) <= _WARNINGS_BYTES:
            break
    return header


def _receipt_header(receipt: Receipt) -> str:
    """Percent-encoded JSON, with its lists cut until it fits."""
    for most in (50, 10, 3, 1, 0):
        cut = {"warnings": receipt.warnings[:most], "ignored_columns": receipt.ignored_columns[:most]}
        short = receipt.model_copy(update=cut | ({} if most else {"columns": {}}))
        if len(header := quote(short.model_dump_json(), safe=' ,.:{}[]"')) <= _RECEIPT_BYTES:
            break
    return header
