"""The most that a reader accepts. docs/reference/files.md states each of these."""

from nswhittle.service.errors import TooLarge

MAX_BYTES = 2**30
MAX_ROWS = 50_000_000
MAX_ARMS = 2_000_000
MAX_STATES = 128
MAX_STEPS = 200_000
MAX_CELL_BYTES = 1024
MAX_LINE_LENGTH = 2**20
MAX_SHEET_CELLS = 20_000_000
MAX_WORKBOOK_BYTES = 2**28
MAX_JSON_ARRAY_BYTES = 2**26
MAX_HEADER_ROW = 100

SAVE_AS_CSV = "save the sheet as CSV"


def check_size(size: int, limit: int, what: str, fix: str = "split it, or leave out columns") -> None:
    if size > limit:
        amount = f"{limit // 2**20:,} MiB" if limit % 2**20 == 0 else f"{limit:,} bytes"
        raise TooLarge(f"{what} is larger than the limit of {amount}; {fix}", limit=limit)


def check_count(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise TooLarge(f"the table has more than {limit:,} {what}; {fix}", limit=limit)


def check_rows(count: int) -> None:
    check_count(count, MAX_ROWS, "rows", "split it by arm or by period")
