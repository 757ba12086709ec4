import gzip
import io
import json
import random
import zipfile
from datetime import date

import polars as pl
import pytest
from tables import ARMS, HEADER, ROWS, STATES, as_text, as_workbook, as_zip, edited, rows_of, saved

from nswhittle.service.errors import Invalid, Refusal, TooLarge
from nswhittle.service.files import delimited, limits
from nswhittle.service.traces.reading import read_trace

TABLE = [HEADER, *ROWS]
CLEAN = as_text(TABLE)
TYPED = [[date.fromisoformat(step), arm, state, int(action), group] for step, arm, state, action, group in ROWS]
RECORDS = [dict(zip(HEADER, row, strict=True)) | {"action": row[3] == "1"} for row in ROWS]


def respelled(column, change):
    return as_text([HEADER, *([*row[:column], change(row[column]), *row[column + 1 :]] for row in ROWS)])


def dated(pattern):
    return respelled(0, lambda step: date.fromisoformat(step).strftime(pattern))


def as_parquet(frame):
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


WAYS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {mark!r}": as_text(TABLE, delimiter=mark) for mark in ";\t| "},
    **{f"line end {end!r}": as_text(TABLE, lineterminator=end) for end in ("\r", "\r\n")},
    "all quoted": as_text(TABLE, quoting=1),
    "padded": as_text([[f"  {cell}\xa0" for cell in row] for row in TABLE]),
    "padded outside quotes": as_text(TABLE, quoting=1).replace('","', '" , "'),
    "title": "Calls by step arm state action\nExported: today\n\n" + CLEAN,
    "separator hint": "sep=;\n" + as_text(TABLE, delimiter=";"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "totals": CLEAN + "Total,,,4,\n",
    "joined files": as_text(TABLE[:5]) + "\ufeff" + as_text([HEADER, *TABLE[5:]]),
    "repeated rows": as_text(TABLE + ROWS[:3]),
    "shuffled": as_text([HEADER, *random.Random(0).sample(ROWS, len(ROWS))]),
    "columns reversed": as_text([row[::-1] for row in TABLE]),
    "extra columns": as_text([['a "note",\nin lines', *row, ""] for row in TABLE[:1]]).replace(",\nin", " in")
    + as_text([['a "note",\nin lines', *row, ""] for row in ROWS]),
    "inch marks": "".join(f'{line},5" pipe\n' for line in CLEAN.splitlines()).replace('5" pipe', "note", 1),
    "capitals": as_text([[name.upper() for name in HEADER], *ROWS]).replace("lapsed", "LAPSED", 2),
    "no-break space": CLEAN.replace("ë M", "ë\xa0M", 1),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "yes and no": respelled(3, {"1": "Yes", "0": "no"}.get),
    "true and false": respelled(3, {"1": "TRUE", "0": "False"}.get),
    "ticks": respelled(3, {"1": "x", "0": ""}.get),
    "decimal actions": respelled(3, "{}.0".format),
    **{
        pattern: dated(pattern)
        for pattern in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%a, %d %B %Y", "%d-%b-%y", "%FT09:30:00Z")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": as_zip({"calls.csv": CLEAN}),
    "json lines": "\n\n".join(map(json.dumps, RECORDS)),
    "json lines with a comment": "// exported\n" + ",\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=2),
    "json array in a fence": f"```json\n// exported\n{json.dumps(RECORDS, indent=2)}\n```",
    "parquet": as_parquet(pl.DataFrame(TYPED, HEADER, orient="row")),
    "excel": as_workbook({"Log": [HEADER, *TYPED]}),
    "excel 1904": as_workbook({"Log": [HEADER, *TYPED]}, date_1904=True),
    "excel 1904, with the second workbookPr that Excel itself writes": edited(
        as_workbook({"Log": [HEADER, *TYPED]}, date_1904=True),
        lambda part: part.replace(
            b"</workbook>", b'<extLst><ext uri="x" xmlns:x15="x"><x15:workbookPr/></ext></extLst></workbook>'
        ),
    ),
    "excel with a cover": as_workbook({"Notes": [["Hello"]], "Empty": [], "Log": [["Calls"], [], *TABLE]}, (2, 1)),
}


@pytest.mark.parametrize("way", WAYS)
def test_sample_reads_the_same_however_it_is_saved(way, tmp_path):
    trace = read_trace(saved(tmp_path, WAYS[way]))
    assert rows_of(trace) == ROWS
    assert (trace.arm_names, trace.state_names, len(trace.step_labels)) == (ARMS, STATES, 4)


@pytest.mark.parametrize("way", ["extra columns", r"line end '\r\n'", "blank rows", "inch marks"])
@pytest.mark.parametrize("length", [1, 37])
def test_blocks_may_end_anywhere(way, length, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_LENGTH", length)
    assert rows_of(read_trace(saved(tmp_path, WAYS[way]))) == ROWS


BAD = ["2025-02-03", "007", "lapsed", "maybe", ""]


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("Title\n\n" + CLEAN + "\n" + as_text([BAD]), 21),
        (WAYS["extra columns"] + as_text([["", *BAD]]), 18),
        (as_workbook({"Log": [*TABLE, [], BAD]}, (3, 2)), 22),
        ("\n" + "\n".join(json.dumps(dict(zip(HEADER, row, strict=True))) for row in [*ROWS, BAD]), 18),
        (as_parquet(pl.DataFrame([*ROWS, BAD], HEADER, orient="row")), 17),
    ],
    ids=["csv", "quoted", "excel", "json", "parquet"],
)
def test_error_names_the_row_that_the_user_sees(content, row, tmp_path):
    with pytest.raises(Invalid, match=f'^row {row}: action "maybe"'):
        read_trace(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (as_text([HEADER]), "no rows"),
        (CLEAN.replace("arm", "patient"), "header has step, patient, state.*--column arm=HEADER"),
        (CLEAN.replace("group", "arm"), "columns 2 and 5 are both"),
        (CLEAN + "2025-02-03,Lee, Ann,lapsed,0,north\n", "row 18.*6 cells.*quotes"),
        (CLEAN + "2025-02-03,007", "row 18.*2 cells"),
        (CLEAN.replace("north", '"north', 2), "row 2: a quote"),
        (WAYS["gzip"][:-30], "cut short"),
        (WAYS["parquet"][:-30], "cut short"),
        (WAYS["excel"][:-30], "cut short"),
        (WAYS["json lines"][:-3], "row 31.*not JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls"),
        (random.Random(0).randbytes(5000), "not text"),
        (as_workbook({"2024": TABLE, "2025": TABLE}), "2024, 2025.*--sheet"),
        (CLEAN.replace("Zoë Müller", "Ян").encode("cp1251").replace(b"\xdf\xed", b"\xdf\xed\xf0\xfe"), "row 5.*--enc"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_unreadable_file_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(Invalid, match=message):
        read_trace(saved(tmp_path, content))


@pytest.mark.parametrize("way", ["all quoted", "gzip", "zip", "json lines", "parquet", "excel"])
def test_damaged_file_is_read_or_refused_and_never_crashes(way, tmp_path):
    chance, refused = random.Random(1), 0
    for _ in range(25):
        content = bytearray(WAYS[way].encode() if isinstance(WAYS[way], str) else WAYS[way])
        for _ in range(3):
            content[chance.randrange(len(content))] = chance.randrange(256)
        try:
            read_trace(saved(tmp_path, content))
        except Refusal:
            refused += 1
    assert refused


def test_named_sheet_is_read(tmp_path):
    path = saved(tmp_path, as_workbook({"2024": TABLE[:5], "2025": TABLE}))
    assert rows_of(read_trace(path, sheet="2025")) == ROWS


@pytest.mark.parametrize(("encoding", "state"), [("cp1251", "активен"), ("cp932", "離脱"), ("cp1250", "stálý č")])
def test_code_page_comes_from_the_option_or_from_the_expected_states(encoding, state, tmp_path):
    path = saved(tmp_path, f"step,arm,state,action\n1,a,{state},0\n".encode(encoding))
    assert read_trace(path, encoding=encoding).state_names == [state]
    assert read_trace(path, states=["other", state]).states.tolist() == [1]


RUSSIAN = "Иванов Петров Сидорова Кузнецов Смирнова Попов Васильев Соколова Михайлов Новиков Фёдоров Морозова Волков"
JAPANESE = "田中さくら 佐藤ひろし 鈴木一郎 高橋ゆき 伊藤けん 渡辺あい 山本太郎 中村まさと 小林みか 加藤たかし 表ソラ"


@pytest.mark.parametrize(("encoding", "names"), [("cp1251", RUSSIAN + " Алексеев Лебедев"), ("cp932", JAPANESE)])
def test_code_page_is_recognised_from_enough_text(encoding, names, tmp_path):
    text = as_text([HEADER[:4], *([1, name, 0, 0] for name in names.split())])
    assert read_trace(saved(tmp_path, text.encode(encoding))).arm_names == sorted(names.split())


def test_encoding_of_an_ignored_column_does_not_matter(tmp_path):
    assert read_trace(saved(tmp_path, b"step,arm,state,action,note\n1,a,up,0,\x81\xff\x90\n")).arm_names == ["a"]


LARGE = CLEAN + CLEAN.split("\n", 1)[1] * 1000


@pytest.mark.parametrize(
    "make",
    [
        lambda: LARGE,
        lambda: gzip.compress(LARGE.encode()),
        lambda: gzip.compress(LARGE.encode()) + gzip.compress(b"\n"),
        lambda: as_zip({"calls.csv": LARGE}),
        lambda: as_workbook({"Log": [HEADER, *ROWS * 50]}),
        lambda: as_workbook({"Log": [HEADER, *([*row, "x" * 30_000] for row in ROWS)]}),
        lambda: as_parquet(pl.DataFrame(ROWS, HEADER, orient="row").with_columns(note=pl.lit("x" * 500_000))),
        lambda: as_parquet(pl.DataFrame(ROWS * 1000, HEADER, orient="row")),
    ],
    ids=["csv", "gzip", "gzip members", "zip", "excel", "excel shared text", "parquet", "parquet repeats"],
)
def test_size_limit_counts_what_the_file_unpacks_to(make, tmp_path):
    path = saved(tmp_path, make())
    assert rows_of(read_trace(path)) == ROWS
    with pytest.raises(TooLarge, match="100,000 bytes"):
        read_trace(path, max_bytes=100_000)


def test_sheet_with_a_far_away_cell_is_refused(tmp_path):
    with zipfile.ZipFile(io.BytesIO(WAYS["excel"])) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    name = "xl/worksheets/sheet1.xml"

    def with_cell(cell):
        far = b'<row r="90000">' + cell + b"</row></sheetData>"
        return saved(tmp_path, as_zip(parts | {name: parts[name].replace(b"</sheetData>", far)}))

    with pytest.raises(TooLarge, match="column ZZ and row 90000"):
        read_trace(with_cell(b'<c r="ZZ90000"><v>1</v></c>'))
    with pytest.raises(TooLarge, match="row 90000"):
        read_trace(with_cell(b"<c><v>1</v></c>" * 300))
    assert rows_of(read_trace(with_cell(b'<c r="ZZ90000" s="1"/>'))) == ROWS


def test_counts_are_limited(tmp_path, monkeypatch):
    def numbered(count):
        return saved(tmp_path, as_text([HEADER[:4], *([1, arm, arm, arm % 2] for arm in range(count))]))

    trace = read_trace(numbered(128))
    assert sorted(rows_of(trace)) == sorted(["1", str(arm), str(arm), str(arm % 2)] for arm in range(128))
    with pytest.raises(TooLarge, match="128 different states"):
        read_trace(numbered(129))
    with pytest.raises(TooLarge, match="row 2: arm"):
        read_trace(saved(tmp_path, CLEAN.replace("007", "x" * 1025)))
    with pytest.raises(TooLarge, match="a line is longer"):
        read_trace(saved(tmp_path, "x" * 2**21))
    monkeypatch.setattr(limits, "MAX_ARMS", 99)
    with pytest.raises(TooLarge, match="99 different arms"):
        read_trace(numbered(100))
