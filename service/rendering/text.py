"""Figures and tables as plain text."""


def figure(value: float) -> str:
    """Money or a count, with no more decimals than it needs."""
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z,.2f}".rstrip("0").rstrip(".")


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
