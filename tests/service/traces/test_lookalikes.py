import pytest

from nswhittle.service.traces.lookalikes import lookalike_groups, lookalike_ids


@pytest.mark.parametrize(
    ("new", "known"),
    [
        ("101", "000101"),
        ("000101", "101"),
        ("P7", "p007"),
        ("AB 12", "ab12"),
        ("101.0", "101"),
        ("101", "0101.00"),
        ("1,234", "1234"),
        ("'0042", "42"),
        ("447700900123", "+447700900123"),
        ("9.99712E+11", "999711873211"),
        ("1,2E+11", "123456789012"),
        ("1234567890123450000", "1234567890123456789"),
        ("1234567890123460000", "1234567890123456789"),
    ],
)
def test_id_that_a_spreadsheet_changed_is_matched(new, known):
    assert lookalike_ids(["x", new], ["y", "z", known]) == [(1, 2)]


@pytest.mark.parametrize(
    ("new", "known"),
    [
        ("100", "10"),
        ("101", "11"),
        ("1.05", "1.5"),
        ("1,000", "1"),
        ("a1", "b1"),
        ("1E5", "100000"),
        ("1234567890123456788", "1234567890123456789"),
    ],
)
def test_other_id_is_a_newcomer(new, known):
    assert lookalike_ids([new], [known]) == []


def test_long_id_that_ends_in_zero_is_a_newcomer_beside_ids_that_kept_their_digits():
    assert lookalike_ids(["1234567890123450"], ["1234567890123451"], ["1234567890123440"]) == [(0, 0)]
    assert lookalike_ids(["1234567890123450"], ["1234567890123451"], ["1234567890123449"]) == []


def test_only_a_slip_of_a_group_is_matched():
    slips = {"North": "north", "nroth": "north", "nort": "north", "north-east": "North East", "ward 01": "Ward 1"}
    others = {"south": "north", "east": "west", "Ward 2": "Ward 1", "Team B": "Team A", "teamB": "teamA", "A-": "A+"}
    others |= {"Zambia": "Gambia", "Zone VIII": "Zone VII", "11.1": "1.11", "female": "male", "siteK": "siteJ"}
    for new, known in (slips | others).items():
        assert lookalike_groups([new], [known]) == [(new, known)] * (new in slips)
