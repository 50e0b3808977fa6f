"""The tables of a grid, as the records of a RAW file add to them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ...grid.model import BASE_MVA, BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, LOAD_COLUMNS, Grid, table_of_rows
from .records import Line
from .sections import RawCase


class GridTables:
    def __init__(self, case: RawCase) -> None:
        self.revision = case.revision
        self.base = case.header.value("sbase", BASE_MVA)
        if self.base <= 0:
            raise case.header.error("the system base must be above 0")
        self.buses: list[dict[str, Any]] = []
        self.generators: list[dict[str, Any]] = []
        self.branches: list[dict[str, Any]] = []
        self.loads: list[dict[str, Any]] = []
        self.rows: dict[float, int] = {}
        self.load_mw = 0.0
        # Buses whose devices' power only a solution can tell.
        self.estimated: set[int] = set()
        self._sizes_by_note: dict[str, list[float]] = defaultdict(list)

    def add_note(self, words: str, size: float = 0.0) -> None:
        """Add a case to a note. In `words`, {count} and {size} become the totals."""
        self._sizes_by_note[words].append(abs(size))

    def row(self, record: Line, end: int | str = "ibus") -> int:
        number = record.bus(end, default=None)
        if number not in self.rows:
            raise record.error(f"bus {number:.15g} is not in the bus data")
        return self.rows[number]

    def draw(self, row: int, **amounts: float) -> None:
        for column, amount in amounts.items():
            self.buses[row][column] = self.buses[row].get(column, 0.0) + amount

    def add_branch(self, rows: Sequence[int], series: complex, shunts: Sequence[complex] = (0, 0), **own: Any) -> None:
        """Impedances are on the system base."""
        rebase = BASE_MVA / self.base
        ends = {"from_bus": rows[0], "to_bus": rows[1], "r": series.real * rebase, "x": series.imag * rebase}
        for end, shunt in zip(("from", "to"), shunts, strict=True):
            ends |= {f"g_{end}": shunt.real / rebase, f"b_{end}": shunt.imag / rebase}
        self.branches.append(ends | own)

    def grid(self, name: str) -> Grid:
        notes = (
            words.format(count=len(sizes), size=f"{sum(sizes):,.1f}") for words, sizes in self._sizes_by_note.items()
        )
        return Grid(
            name,
            table_of_rows(BUS_COLUMNS, self.buses),
            table_of_rows(GENERATOR_COLUMNS, self.generators),
            table_of_rows(BRANCH_COLUMNS, self.branches),
            self.load_mw,
            tuple(notes),
            loads=table_of_rows(LOAD_COLUMNS, self.loads),
        )
