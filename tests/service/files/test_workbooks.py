import bz2
import gzip
import io
import lzma
import random
import re
import struct
from datetime import date

import pandas as pd
import pytest
import xlsxwriter
import xlwt
from tables import HEADER, ROWS, STATES, as_workbook, as_zip, doubts_of, edited, history, rows_of, saved, sheet

from nswhittle.service.errors import Invalid, Refusal, TooLarge
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.sheets import read_sheet

REF = "#REF!"
TYPED = [
    HEADER,
    *([date.fromisoformat(step), arm, state, int(action), group] for step, arm, state, action, group in ROWS),
]


def as_xlsx(rows):
    book = as_workbook({"Log": [[7.5 if cell == REF else cell for cell in row] for row in rows]}, (0, 1))
    return edited(book, lambda part: part.replace(b"><v>7.5</v>", b' t="e"><f>#REF!</f><v>#REF!</v>'))


def as_xls(rows):
    sheet, day = (book := xlwt.Workbook()).add_sheet("Log"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row, 1):
            if cell == REF:
                sheet.row(number).set_cell_error(column, REF)
            else:
                sheet.write(number, column, cell, *[day] * isinstance(cell, date))
    book.save(content := io.BytesIO())
    return content.getvalue()


def as_ods(rows, last=""):
    def cell(value):
        kind = 'office:value-type="string"' + ' office:string-value="" calcext:value-type="error"' * (value == REF)
        if isinstance(value, int | date):
            kind = f'office:value-type="float" office:value="{value}"'
            kind = kind.replace("float", "date").replace(":value=", ":date-value=") if isinstance(value, date) else kind
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    blank = '<table:table-cell table:number-columns-repeated="{}"/>'.format
    table = "".join(
        f"<table:table-row>{blank(1)}{''.join(map(cell, row))}{blank(1000)}</table:table-row>" for row in rows
    )
    table += f'<table:table-row table:number-rows-repeated="1000000">{last or blank(1024)}</table:table-row>'
    content = f'<office:document-content><table:table table:name="Log">{table}</table:table></office:document-content>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return as_zip({"mimetype": kind, "META-INF/manifest.xml": "<manifest:manifest/>", "content.xml": content})


def as_xlsb(rows, last_row=None, hidden=(), merged=(), formats=()):
    """A cell may be a number with the place of its format among `formats`, which are codes or built-in numbers."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        if isinstance(value, tuple):  # in hundredths, as Excel stores money
            return record(2, struct.pack("<IIi", column, value[1] + 1, round(value[0] * 100) << 2 | 3))
        if isinstance(value, int):
            return record(5, place + struct.pack("<d", value))
        return record(3, place + b"\x17") if value == REF else record(6, place + text(str(value)))

    cells = b"".join(
        record(0, struct.pack("<I4xHBB5x", number, 300, 0, 0x10 * (number in hidden)))
        + b"".join(cell(column, value) for column, value in enumerate(row, 1) if value != "")
        for number, row in enumerate(rows)
    )
    cells += record(0, struct.pack("<I13x", last_row)) + cell(900, 1) if last_row else b""
    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 1, 5)) + record(145) + cells + record(146)
    sheet += record(177, struct.pack("<I", len(merged)))
    sheet += b"".join(record(176, struct.pack("<4I", *span)) for span in merged) + record(178) + record(130)
    numbers = [0, *(164 + at if isinstance(each, str) else each for at, each in enumerate(formats))]
    defined = [record(44, struct.pack("<H", 164 + at) + text(f)) for at, f in enumerate(formats) if isinstance(f, str)]
    styles = record(278) + record(615, struct.pack("<I", len(defined))) + b"".join(defined) + record(616)
    styles += record(617, struct.pack("<I", len(numbers)))
    styles += b"".join(record(47, struct.pack("<HH12x", 0, number)) for number in numbers) + record(618) + record(279)
    book = record(131) + record(156, bytes(8) + text("rId1") + text("Log")) + record(144) + record(157) + record(132)
    links = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {
        "workbook.bin": book,
        "_rels/workbook.bin.rels": links,
        "worksheets/sheet1.bin": sheet,
        "styles.bin": styles,
    }
    return as_zip({f"xl/{name}": part for name, part in parts.items()})


WRITERS = [as_xlsx, as_xls, as_ods, as_xlsb]


@pytest.mark.parametrize("write", WRITERS)
def test_each_kind_of_workbook_is_read_and_its_error_cell_named(write, tmp_path):
    assert rows_of(history(tmp_path, write(TYPED)).trace) == ROWS
    rows = [[*HEADER, "eligible"], *([*row, REF if at == 2 else "yes"] for at, row in enumerate(TYPED[1:]))]
    assert rows_of(history(tmp_path, write([*TYPED, ["", "", "", REF, REF]])).trace) == ROWS
    assert 'row 4: eligible "#REF!" in cell G4' in doubts_of(history, tmp_path, write(rows))[1]


def test_merged_and_hidden_cells_are_seen_in_the_other_formats_too(tmp_path):
    rows = [["arm", "state", "group"], ["a", "lapsed", "north"], ["b", "lapsed", ""], ["c", "lapsed", ""]]
    page = (book := xlwt.Workbook()).add_sheet("Log")
    for number, (arm, state, _) in enumerate(rows):
        page.write(number, 0, arm)
        page.write(number, 1, state)
    page.write(0, 2, "group")
    page.write_merge(1, 2, 2, 2, "north")
    page.row(3).hidden = True
    book.save(xls := io.BytesIO())

    def marked(part):
        part = part.replace(b"><text:p>north", b' table:number-rows-spanned="2"><text:p>north')
        return re.sub(rb"<table:table-row>(?=(?:<[^<>]*>){3}c<)", b'<table:table-row table:visibility="filter">', part)

    for content in (xls.getvalue(), edited(as_ods(rows), marked), as_xlsb(rows, hidden=[3], merged=[(1, 2, 3, 3)])):
        found = sheet(tmp_path, content, hidden_rows="skip")
        assert (found["arm"], found["group"]) == (["a", "b"], ["north", "north"])


@pytest.mark.parametrize("built_in", [31, 57, 81])
def test_binary_workbook_has_dates_in_eastern_formats(built_in, tmp_path):
    rows = [HEADER, *([((row[0] - date(1899, 12, 30)).days, 0), *row[1:]] for row in TYPED[1:])]
    found = history(tmp_path, as_xlsb(rows, formats=[built_in]))
    assert (rows_of(found.trace), found.receipt.warnings) == (ROWS, [])


SHOWN = [
    (1250.5, '"£"#,##0.00', "£1,250.50"),
    (-3.5, "#,##0.00\\ [$€-407];[Red]\\-#,##0.00", "-3.50 €"),
    (66.5, '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\)', "$66.50"),
    (0.55, "0%", "55%"),
    (2134, "00000", "02134"),
    (2550100, "000\\-0000", "255-0100"),
    (1234567, "0###\\ ####", "0123 4567"),
    (2.25, "0.0", "2.25"),
    (2.25, "# ?/?", "2.25"),
]


def styled_xlsx(rows):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, rows[0])
        for row, (*texts, (number, at)) in enumerate(rows[1:], 1):
            page.write_row(row, 0, texts)
            page.write(row, len(texts), number, book.add_format({"num_format": SHOWN[at][1]}))
    return content.getvalue()


def styled_xls(rows):
    page = (book := xlwt.Workbook()).add_sheet("Log")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            styled = (cell[0], xlwt.easyxf(num_format_str=SHOWN[cell[1]][1])) if isinstance(cell, tuple) else [cell]
            page.write(row, column, *styled)
    book.save(content := io.BytesIO())
    return content.getvalue()


def styled_ods(rows):
    """The format keeps what it shows beside the value."""

    def shown(found):
        number, _, text = SHOWN[int(found[1])]
        return f'"float" office:value="{number}"><text:p>{text}'.encode()

    return edited(as_ods(rows), lambda part: re.sub(rb'"string"><text:p>\(\S+, (\d+)\)', shown, part))


def styled_xlsb(rows):
    return as_xlsb(rows, formats=[code for _, code, _ in SHOWN])


@pytest.mark.parametrize("write", [styled_xlsx, styled_xls, styled_ods, styled_xlsb])
def test_people_read_a_number_as_it_is_shown_and_the_learner_by_its_value(write, tmp_path):
    rows = [["arm", "state", "sum"], *([f"a{at}", "lapsed", (each[0], at)] for at, each in enumerate(SHOWN))]
    path, numbers, texts = saved(tmp_path, write(rows)), [each[0] for each in SHOWN], [each[2] for each in SHOWN]
    assert read_sheet(path, Reading(), states=STATES).others["sum"].to_list() == texts
    found = read_sheet(path, Reading(), states=STATES, details=["sum"], features=["sum"]).observations
    assert (found["details"]["sum"], found["features"]["sum"]) == (texts, numbers)


def test_time_of_day_in_the_open_format_is_kept(tmp_path):
    book = as_ods([["arm", "state", "at"], ["a", "lapsed", "?"]])
    book = edited(
        book, lambda part: part.replace(b'"string"><text:p>?', b'"time" office:time-value="PT09H30M00S"><text:p>')
    )
    assert read_sheet(saved(tmp_path, book), Reading(), states=STATES).others["at"].to_list() == ["09:30"]


def test_receipt_says_which_sheet_was_read_and_that_totals_were_not(tmp_path):
    book = as_workbook({"Read me": [["Ask Jo"]], "Log": [HEADER, *ROWS, ["Total", "", "", 4]]})
    notes = ['the sheet "Log" was read, and not "Read me"', "row 18 holds totals, and was left out"]
    assert history(tmp_path, book).receipt.warnings == notes


@pytest.mark.parametrize("write", WRITERS[1:])
def test_damaged_workbook_is_read_or_refused_and_never_crashes(write, tmp_path):
    chance, whole, refused = random.Random(1), write(TYPED), 0

    def damaged(content):
        content = bytearray(content)
        for _ in range(2):
            content[chance.randrange(len(content))] = chance.randrange(256)
        return bytes(content)

    for _ in range(25):
        try:
            history(tmp_path, damaged(whole) if write is as_xls else edited(whole, damaged))
        except Refusal:
            refused += 1
    assert refused


def test_formula_that_was_never_computed_is_named_and_a_computed_one_is_read(tmp_path):
    book = as_workbook({"Log": [[*HEADER, "eligible"], *([*row, "=1=1"] for row in ROWS)]})
    without_values = edited(book, lambda part: part.replace(b"</f><v>0</v>", b"</f><v></v>"))
    for content in (book, without_values):
        assert re.search("cell F2 .* never computed", doubts_of(history, tmp_path, content)[1])
    computed = edited(book, lambda part: part.replace(b' fullCalcOnLoad="1"', b""))
    assert not history(tmp_path, computed).trace.eligible.any()


def test_few_bytes_that_stand_for_a_huge_grid_are_refused(tmp_path):
    repeated = '<table:table-cell table:number-columns-repeated="1000" office:value-type="float" office:value="1"/>'
    for content in (as_ods(TYPED, repeated), as_xlsb(TYPED, 1_000_000)):
        with pytest.raises(TooLarge, match="20,000,000 cells"):
            history(tmp_path, content)


def stata(version):
    pd.DataFrame({"arm": [1]}).to_stata(content := io.BytesIO(), version=version)
    return content.getvalue()


R_DATA = b"X\n\x00\x00\x00\x03\x00\x04\x03\x01" + bytes(200)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (stata(114), "Stata.*export delimited"),
        (stata(118), "Stata"),
        (b"$FL2@(#) IBM SPSS STATISTICS" + bytes(200), "SPSS.*Export"),
        (bytes(12) + bytes.fromhex("c2ea8160b31411cf") + bytes(200), "SAS.*proc export"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "SAS"),
        (gzip.compress(R_DATA), "R data.*write.csv"),
        (lzma.compress(b"RDX3\n" + R_DATA), "R data"),
        (bz2.compress(b"RDX2\n" + R_DATA), "R data"),
        (b"<html><table><tr><td>step", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_file_of_a_statistics_package_is_named_with_how_to_export_it(content, message, tmp_path):
    with pytest.raises(Invalid, match=message):
        history(tmp_path, content)
