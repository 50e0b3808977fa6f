"""What the columns of a table of hours stand for, by the grid's own names and numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.model import LOAD_COLUMNS, Grid, display_numbers, table
from ...support.errors import InputError
from ...support.words import listing

GENERATION, LOAD = "generation", "load"
SIDE_WORDS = {GENERATION: "(?i)(?<![a-z])s?gen|generat|dispatch", LOAD: "(?i)load|demand"}
SYNONYMS = {"node": "bus", "region": "area", "unit": "generator", "gen": "generator", "demand": "load"}
SYSTEM = ("system", "load", "demand", "total load", "system load", "total demand", "actual total load")


def _plain(text: Any) -> str:
    return " ".join(str(text).translate(str.maketrans("_:#", "   ")).split()).casefold().removeprefix("'")


def side_in(words: str) -> str:
    sides = [side for side, pattern in SIDE_WORDS.items() if re.search(pattern, words)]
    return sides[0] if len(sides) == 1 else ""


class Match(NamedTuple):
    side: str
    kind: str  # such as bus, area, generator, or one of pandapower's tables
    label: str  # what names it beyond doubt, such as "bus 5"
    rows: tuple[int, ...]  # of the loads or the generators
    bus: int = -1  # where its load goes, if it has none yet
    by_number: bool = False  # and not by a name, which may be made of digits too


def loads_of(grid: Grid) -> pd.DataFrame:
    """The grid's own list of loads, or else one at each bus, without what DC links and pumps draw there."""
    if len(grid.loads):
        return grid.loads
    buses, units = grid.buses, grid.generators
    own = buses["pd"] - buses["link_mw"] - units["pumped_mw"].groupby(units["bus"]).sum().reindex(buses.index).fillna(0)
    share = np.where(own == buses["pd"], 1, (own / buses["pd"]).fillna(0).clip(0, 1))
    return table(LOAD_COLUMNS, bus=buses.index, id="1", pd=own, qd=buses["qd"] * share)


class Catalogue:
    """All that a header may name, under each way to write it."""

    def __init__(self, grid: Grid) -> None:
        self._matches: dict[str, list[Match]] = defaultdict(list)
        self._counts: Counter[str] = Counter()  # of each kind
        loads, units, numbers = loads_of(grid), grid.generators, display_numbers(grid)
        self._has_load = loads["pd"].to_numpy() != 0
        for side, kind, frame in ((LOAD, "load", loads), (GENERATION, "generator", units)):
            for each in frame.itertuples():
                at_bus = f"{numbers[each.bus]}:{each.id}" if each.id else ""
                label = f"{each.element} {each.element_index}" if each.element else f"{kind} {at_bus}"
                match = Match(side, kind, label, (each.Index,), each.bus)
                # An ID of two characters only tells apart those at one bus.
                self._add(match, each.name, each.id * (len(each.id) > 2), at_bus, at_bus and f"bus {at_bus}")
                if each.element:
                    self._add(match._replace(kind=each.element, by_number=True), each.element_index)
                self._counts.update({kind, each.element})
        self.load_buses = self._add_buses(grid, LOAD, loads["bus"])
        self._add_buses(grid, GENERATION, units["bus"].mask(units["auxiliary"] & (units["pumped_mw"] == 0), -1))
        at_loads = grid.buses.iloc[loads["bus"]].reset_index()
        for kind in ("area", "zone"):
            for label, name in grid.buses[[kind, f"{kind}_name"]].drop_duplicates().to_numpy():
                rows = tuple(np.flatnonzero(at_loads["on"] & (at_loads[kind] == label)).tolist())
                self._add(Match(LOAD, kind, f"{kind} {label}", rows), label, name)
        self._add(Match(LOAD, "system", "system", tuple(np.flatnonzero(at_loads["on"]).tolist())), *SYSTEM)
        words = map(_plain, filter(None, {"bus", "area", "zone", *self._counts, *SYNONYMS}))
        self.kind_words = "|".join(sorted(words, key=len, reverse=True))

    def _add(self, match: Match, *keys: Any) -> None:
        for key in set(filter(None, map(_plain, keys))):
            self._matches[key].append(match)

    def _add_buses(self, grid: Grid, side: str, of_rows: pd.Series) -> dict[int, Match]:
        at_bus, matches = of_rows.groupby(of_rows).indices, {}
        for bus in grid.buses[~grid.buses["hidden"]].itertuples():
            if side == LOAD or bus.Index in at_bus:
                rows = tuple(at_bus.get(bus.Index, ()))
                matches[bus.Index] = Match(side, "bus", f"bus {bus.number}", rows, bus.Index)
                self._add(matches[bus.Index], bus.name, bus.id)
        numbers = [*grid.buses["number"][list(matches)], *grid.aliases]
        for number, row in zip(numbers, grid.bus_rows(numbers), strict=True):
            if row in matches:
                self._add(matches[row]._replace(by_number=True), number)
        return matches

    def find(self, header: str, kind: str = "") -> list[Match]:
        """Such as "5", "Bus 5" or "bus5". Where the `kind` is stated apart, a number goes before a name."""
        key = _plain(header)
        if stated := self._of_kind(_plain(kind), key):
            return [match for match in stated if match.by_number] or stated
        parts = re.fullmatch(rf"({self.kind_words})\W*(.+)", key)
        return self._matches.get(key, []) + (self._of_kind(*parts.groups()) if parts else [])

    def _of_kind(self, kind: str, key: str) -> list[Match]:
        return [match for match in self._matches.get(key, []) if _plain(match.kind) in (kind, SYNONYMS.get(kind))]

    def is_in_use(self, match: Match) -> bool:
        """Whether the grid has a generator or some load there."""
        return match.side == GENERATION or bool(self._has_load[list(match.rows)].any())

    def chosen(self, found: Sequence[tuple[str, list[Match]]], notes: list[str]) -> list[Match]:
        """One of each header's matches: by the one way of naming that fits all the headers."""
        ways = set.intersection(*({(match.kind, match.by_number) for match in own} for _, own in found))
        # pandapower and PyPSA write a column for each element of a kind. As buses, some would have no load.
        whole = {way for way in ways if self._counts[way[0]] == len(found)}
        unlikely = {(each.kind, each.by_number) for _, own in found for each in own if not self.is_in_use(each)}
        ways -= unlikely - whole if whole else set()
        matches = []
        for header, own in found:
            fitting = [match for match in own if (match.kind, match.by_number) in ways] or own
            if not header.isdecimal():
                in_full = [match for match in fitting if match in self._matches.get(_plain(header), [])]
                fitting = in_full or [match for match in fitting if match.by_number] or fitting
            if len({match.rows or match.bus for match in fitting}) > 1:
                labels = listing(dict.fromkeys(repr(match.label) for match in fitting))
                raise InputError(f"the column {header!r} could be any of {labels}. Head it with the one that is meant.")
            matches.append(fitting[0])
        for (header, own), match in zip(found, matches, strict=True):
            if len({each.rows or each.bus for each in own}) > 1:
                notes.append(f"Its column {header!r} is read as {match.label}, and the others likewise.")
                break
        return matches
