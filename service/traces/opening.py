"""From a file or a frame to the table that sheets, histories and corrections all start from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nswhittle.service.files.frames import frame_table
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.limits import MAX_BYTES
from nswhittle.service.files.opening import FileReader
from nswhittle.service.files.table import Overfull, Table
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.cells import in_plain_flags, too_many_arms
from nswhittle.service.traces.roles import PERIOD_MARK
from nswhittle.service.traces.states import too_many_states


def open_table(
    source: Path | Any, wanted: Wanted, reading: Reading, states: Sequence[str] | None, max_bytes: int = MAX_BYTES
) -> Table:
    try:
        if isinstance(source, Path):
            table = FileReader(wanted, states or (), reading.encoding, reading.sheet, max_bytes).read(source)
        else:
            table = frame_table(source, wanted)
    except Overfull as full:
        raise too_many_arms() if full.column.role == "arm" else too_many_states(full.column, reading, states) from None
    for role in table:
        if role.partition(PERIOD_MARK)[0] in ("action", "was_activated"):
            table[role] = in_plain_flags(table[role], reading.yes, reading.no)
    return table
