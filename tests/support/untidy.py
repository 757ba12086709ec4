"""Small histories as lines of text, for a test to spoil."""

from datetime import date, timedelta

MONDAYS = [date(2025, 1, 6) + timedelta(weeks=week) for week in range(8)]


def table(header, cells, weeks=range(1, 9), arms=8):
    """`cells(arm, week)` gives what follows the id and the week."""
    return [header, *(f"p{arm},{week},{cells(arm, place)}" for place, week in enumerate(weeks) for arm in range(arms))]


def status(arm, week):
    return f"{'lapsed' if (arm + week) % 3 else 'engaged'},{'yes' if (arm - week) % 4 == 0 else 'no'}"


def score(arm, week):
    return f"{(37 * arm + 11 * week) % 101},{'yes' if (arm - week) % 4 == 0 else 'no'}"
