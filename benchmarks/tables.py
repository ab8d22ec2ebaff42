"""Markdown tables: printing them, and putting them in a page's place of those with the same heading."""

import re
from collections.abc import Sequence

_TABLE = re.compile(r"^(?:\|.*\n)+", re.MULTILINE)


def print_heading(words: Sequence[str], numbers: Sequence[str]) -> None:
    """The columns of words come first."""
    print(f"\n| {' | '.join([*words, *numbers])} |\n|{'---|' * len(words)}{'--:|' * len(numbers)}")


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def rounded(*values: float) -> list[str]:
    """To three digits."""
    return [f"{float(f'{value:.3g}'):,g}" for value in values]


def with_tables(page: str, printed: str) -> str:
    """The page with each of the printed tables in it. Each heading must stand there once."""
    tables = _TABLE.findall(printed)
    if not tables:
        raise ValueError("it printed no table")
    for table in tables:
        heading = table.partition("\n")[0]
        places = [old for old in _TABLE.finditer(page) if old[0].partition("\n")[0] == heading]
        if len(places) != 1:
            raise ValueError(f"the page must have one table with the heading {heading}, and has {len(places)}")
        page = page[: places[0].start()] + table + page[places[0].end() :]
    return page
