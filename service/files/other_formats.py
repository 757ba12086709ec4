"""Files that are not read, each named with a way to export it."""

import bz2
import lzma
import re
from contextlib import suppress

from nswhittle.service.errors import Invalid

SAVE_AS = "save it as CSV, TSV, a workbook, Parquet or JSON Lines"

_FORMATS = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": "a Stata file; in Stata, run: export delimited using data.csv",
    rb"\$FL[23]|(?s:.{0,500})SPSS PORT FILE": "an SPSS file; in SPSS, choose File > Export > CSV Data",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": (
        'a SAS file; in SAS, run: proc export data=NAME outfile="data.csv" dbms=csv; run;'
    ),
    rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n\d{6}": (
        'an R data file; in R, load it and run: write.csv(NAME, "data.csv", row.names = FALSE)'
    ),
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html|table)\b)": (
        f"a web page or XML, whatever its name; open it in a spreadsheet and {SAVE_AS}"
    ),
    rb"%PDF": f"a PDF; {SAVE_AS}",
    rb"SQLite format": f"a SQLite database; {SAVE_AS}",
    rb"ARROW1": f"an Arrow file; {SAVE_AS}",
    rb"BZh[1-9]1AY": f"packed with bzip2; {SAVE_AS}",
    rb"\xfd7zXZ": f"packed with xz; {SAVE_AS}",
    rb"\x28\xb5\x2f\xfd": f"packed with zstd; {SAVE_AS}",
    rb"\x1f\x8b|PK\x03\x04": f"packed twice; {SAVE_AS}",
}


def refuse_other_formats(start: bytes) -> None:
    """`start` is the file's first megabyte or so."""
    starts = [start]
    for unpacker in (bz2.BZ2Decompressor(), lzma.LZMADecompressor(lzma.FORMAT_XZ, 2**27)):  # as R packs its files
        with suppress(OSError, lzma.LZMAError):
            starts.insert(0, unpacker.decompress(start, 64))
    for each in starts:
        for mark, kind in _FORMATS.items():
            if re.match(mark, each):
                raise Invalid(f"the file is {kind}")
