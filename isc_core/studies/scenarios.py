"""The cases of a study: drawn by the paper's protocol, or read from the user's table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..grid.disturbance import random_disturbance
from ..grid.model import Grid, branch_name, whole_number
from ..readers.spreadsheets import Headers, read_table
from ..support.errors import InputError

MOST_CASES = 100_000
COLUMNS: Headers = {
    "name": ("name", "case", "contingency", "scenario"),
    "lines": ("lines", "line", "linesout", "branches", "branch"),
    "generators": ("generators", "generator", "generatorsoff", "gens", "units"),
    "demand": ("demand", "demandfactor", "loadfactor"),
}
LINE = r"\d+\s*[-–]\s*\d+(?::[^\s,;'\"\]]+)?"
UNIT = r"\d+(?::[^\s,;'\"\]]+)?"


def drawn_cases(grid: Grid, count: int, seed: int, lines: int, generators: int, demand: Any) -> list[dict[str, Any]]:
    """Case n depends on the seed and n alone."""
    count, lines, generators = (
        whole_number(value, what)
        for value, what in (
            (count, "scenarios"),
            (lines, "The number of lines"),
            (generators, "The number of generators"),
        )
    )
    if not 1 <= count <= MOST_CASES or min(lines, generators) < 0:
        raise InputError(f"A study has 1 to {MOST_CASES:,} scenarios, each with 0 or more lines and generators out.")
    try:
        low, high = np.broadcast_to(np.asarray(demand, dtype=float), 2).tolist()
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low <= high < np.inf:
        raise InputError(f"demand is the lowest and highest factor, both above 0, not {demand!r}.")
    return [
        {"name": f"case {number}", **random_disturbance(grid, (seed, number), lines, generators, (low, high))}
        for number in range(1, count + 1)
    ]


def listed_cases(source: Any, notes: list[str]) -> list[dict[str, Any]]:
    with read_table(as_table(source), {}, COLUMNS) as table:
        if list(table.cells) == ["name"]:
            raise InputError("a table of contingencies needs a column lines, generators or demand.")
        notes += table.notes
        demand = np.nan_to_num(table.numbers("demand"), nan=1) if "demand" in table.cells else np.ones(len(table.rows))
        columns = (table.rows, table.texts("name"), table.texts("lines"), table.texts("generators"), demand.tolist())
        return [
            {
                "name": name or f"case {number}",
                "lines": lines_in(lines, row),
                "generators": units_in(units, row),
                "demand": factor,
            }
            for number, (row, name, lines, units, factor) in enumerate(zip(*columns, strict=True), 1)
        ]


def as_table(source: Any) -> Any:
    is_records = isinstance(source, Sequence) and source and all(isinstance(row, Mapping) for row in source)
    return pd.DataFrame(source) if is_records else source


def lines_in(text: str, row: int) -> list[str]:
    return [branch_name(line) for line in _items(text, LINE, row, "lines such as 3-4 or 3-4:2")]


def units_in(text: str, row: int) -> list[str]:
    return _items(re.sub(r"(?<=\d)\.0\b", "", text), UNIT, row, "generators such as 12 or 12:2")


def _items(text: str, pattern: str, row: int, what: str) -> list[str]:
    if re.sub(pattern, "", text).strip(" \t\n,;'\"[]"):
        raise InputError(f"row {row}: {text[:40]!r} is not a list of {what}. A spreadsheet may have made a date of it.")
    return re.findall(pattern, text)
