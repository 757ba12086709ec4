"""From a file to its table: unpack it, and tell its format from its content."""

import errno
import gzip
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np

from nswhittle.service.errors import Invalid
from nswhittle.service.files.decoding import ASK_ENCODING, HOW_TO_DECODE, encoding_of
from nswhittle.service.files.delimited import delimited_blocks
from nswhittle.service.files.faults import refused, remark
from nswhittle.service.files.frames import parquet_table
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.json_lines import json_blocks
from nswhittle.service.files.limits import check_size
from nswhittle.service.files.other_formats import SAVE_AS, refuse_other_formats
from nswhittle.service.files.table import Table, collect
from nswhittle.service.files.workbooks import Kind, workbook_blocks
from nswhittle.service.quoting import quoted, shown

_GZIP, _ZIP, _PARQUET, _OLD_OFFICE = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_DAMAGE = (gzip.BadGzipFile, BadZipFile, EOFError, zlib.error, NotImplementedError, UnicodeError)
_WORKBOOK_PARTS: dict[str, Kind] = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}


@dataclass(frozen=True)
class FileReader:
    wanted: Wanted
    states: Sequence[str]  # expected in the file, and so a clue to its encoding
    encoding: str | None
    sheet: str | None
    max_bytes: int

    def read(self, source: Path) -> Table:
        try:
            with TemporaryDirectory(prefix="nswhittle-") as folder:
                if not source.is_file():
                    with source.open("rb") as pipe:
                        source = self._copy(pipe, Path(folder, "piped"), "the file")
                check_size(source.stat().st_size, self.max_bytes, "the file")
                return self._table(self._unpack(source, Path(folder, "unpacked")))
        except _DAMAGE as error:
            raise Invalid(f"the file is damaged or cut short ({shown(error)}); save it again") from error
        except OSError as error:
            if error.errno == errno.EINVAL:  # an archive points outside itself
                raise Invalid("the file is damaged or cut short; save it again") from error
            if error.filename != str(source):
                raise
            raise Invalid(f"cannot read {shown(source, 300)}: {error.strerror}") from error

    def _unpack(self, source: Path, target: Path) -> Path:
        start = _start(source)
        if start.startswith(_GZIP):
            with source.open("rb") as packed:
                # The last four bytes claim the unpacked size, unless the file is cut short. Deflate packs at most
                # 1,032 to 1, so a claim beyond that comes from a cut.
                size = packed.seek(0, 2)
                packed.seek(max(0, size - 4))
                if (claimed := int.from_bytes(packed.read(), "little")) <= 1032 * size:
                    check_size(claimed, self.max_bytes, "the unpacked file", "split it, or check that it is whole")
            with gzip.open(source) as stream:
                return self._copy(stream, target, "the unpacked file")
        if start.startswith(_ZIP) and not _workbook_kind(source):
            with ZipFile(source) as archive:
                parts = [p for p in archive.infolist() if not p.is_dir() and not p.filename.startswith("__MACOSX/")]
                if len(parts) != 1:
                    raise Invalid(f"the file is an archive of {len(parts)} files, not a table; {SAVE_AS}")
                check_size(parts[0].file_size, self.max_bytes, "the unpacked file")
                with archive.open(parts[0]) as member:
                    return self._copy(member, target, "the unpacked file")
        return source

    def _copy(self, stream: IO[bytes] | BufferedIOBase, target: Path, what: str) -> Path:
        with target.open("wb") as copy:
            while block := stream.read(2**20):
                check_size(copy.tell() + len(block), self.max_bytes, what)
                copy.write(block)
        return target

    def _table(self, path: Path) -> Table:
        start = _start(path)
        if start.startswith(_PARQUET):
            return parquet_table(path, self.wanted, self.max_bytes)
        if kind := "xls" if start.startswith(_OLD_OFFICE) else start.startswith(_ZIP) and _workbook_kind(path):
            return collect(workbook_blocks(path, kind, self.wanted, self.sheet, self.max_bytes), self.wanted)
        refuse_other_formats(start)
        return self._text_table(path)

    def _text_table(self, path: Path) -> Table:
        encoding = encoding_of(path, self.encoding, [*chain(*self.wanted.headers.values()), *self.states])
        # Bytes that cannot be decoded matter only if they are in a wanted column.
        with path.open(encoding=encoding or "utf-8", errors="replace", newline="") as stream:
            try:
                start = stream.read(4096)
            except UnicodeError as error:
                message = f"the file is not in {quoted(encoding)}; {HOW_TO_DECODE}"
                raise refused(remark("encoding", message, ASK_ENCODING)) from error
            if len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
                raise Invalid(f"the file is not text, or its encoding is unusual; {SAVE_AS}")
            stream.seek(0)
            stream.read(int(start.startswith("\ufeff")))
            if json_start := re.match(r'\ufeff?\s*+(?:(?://|#|```).*+\s*+)*+(\[\s*)?\{\s*["}]', start):
                table = collect(json_blocks(stream, self.wanted, is_array=bool(json_start[1])), self.wanted)
            else:
                table = collect(delimited_blocks(stream, self.wanted), self.wanted)
        for column in table.values():
            garbled = np.flatnonzero(column.cells.str.contains("\ufffd", literal=True).to_numpy())
            if len(garbled) and (encoding != "utf-8" or self.encoding):
                complaint = f"is not in {quoted(encoding)}" if encoding else "is in an encoding that is not clear"
                raise column.refusal("encoding", garbled, f"{complaint}; {HOW_TO_DECODE}", ASK_ENCODING)
        return table


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(2**20)


def _workbook_kind(path: Path) -> Kind | None:
    with ZipFile(path) as archive:
        if any(part.flag_bits & 1 for part in archive.infolist()):
            raise Invalid(f"the file is protected by a password; {SAVE_AS} without one")
        # Other methods unpack a whole block at once, however large, before any limit can act.
        if any(part.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for part in archive.infolist()):
            raise Invalid(f"the archive is packed in an unusual way; {SAVE_AS}")
        names = {name.lower() if "/" in name else name for name in archive.namelist()}
    return next((kind for part, kind in _WORKBOOK_PARTS.items() if part in names), None)
