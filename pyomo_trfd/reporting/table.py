"""Rows of text in columns."""


def aligned(rows: list[list[str]]) -> str:
    """Nothing, if there is only a header."""
    if len(rows) < 2:
        return ""
    widths = [max(len(row[k]) for row in rows if k < len(row)) for k in range(len(rows[0]))]
    lines = (
        "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    )
    return "\n".join(line.rstrip() for line in lines)
