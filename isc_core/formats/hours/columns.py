"""What each column of a table of hours stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.model import LOAD_COLUMNS, Grid, display_numbers, table
from ...support.arrays import Ints
from ...support.errors import InputError
from ...support.words import listing
from .hour_table import HourTable

# Other words for a kind, before a number or a name.
SYNONYMS = {"node": "bus", "region": "area", "unit": "generator", "demand": "load"}


def _plain(text: Any) -> str:
    return " ".join(str(text).replace("_", " ").split()).casefold()


class Match(NamedTuple):
    kind: str
    thing: str  # in words
    rows: tuple[int, ...]  # of the loads or the generators
    bus: int = -1  # where its load goes, if it has none yet


class Catalogue:
    """All that a header may name, under each way to write it."""

    def __init__(self) -> None:
        self._matches: dict[str, dict[Match, None]] = defaultdict(dict)
        self.kinds: dict[str, None] = {}

    def add(self, match: Match, *keys: Any) -> None:
        self.kinds[match.kind] = None
        for key in filter(None, map(_plain, keys)):
            self._matches[key][match] = None

    def find(self, header: str) -> list[Match]:
        """Such as "5", "Bus 5" or "bus5". A name that is written out in full goes first."""
        key = _plain(header).removeprefix("'")
        if key in self._matches:
            return list(self._matches[key])
        prefixed = re.fullmatch(rf"({'|'.join(sorted([*self.kinds, *SYNONYMS], key=len, reverse=True))})\W*(.+)", key)
        if prefixed is None:
            return []
        kind = SYNONYMS.get(prefixed.group(1), prefixed.group(1))
        found = self._matches.get(prefixed.group(2), {})
        return [match for match in found if match.kind == kind]


def loads_of(grid: Grid) -> pd.DataFrame:
    """The grid's own list of loads, or else one at each bus, without what DC links and pumps draw there."""
    if len(grid.loads):
        return grid.loads
    buses, units = grid.buses, grid.generators
    own = buses["pd"] - buses["link_mw"] - units["pumped_mw"].groupby(units["bus"]).sum().reindex(buses.index).fillna(0)
    share = np.where(own == buses["pd"], 1, (own / buses["pd"]).fillna(0).clip(0, 1))
    return table(LOAD_COLUMNS, bus=buses.index, pd=own, qd=buses["qd"] * share)


def _buses(grid: Grid, sites: Ints) -> Iterator[tuple[Match, list[Any]]]:
    """Each with the elements that are at it, by these `sites`, and with the ways to write it."""
    at_bus = pd.Series(sites).groupby(sites).indices
    aliases = defaultdict(list)
    for alias, number in grid.aliases.items():
        aliases[number].append(alias)
    for bus in grid.buses[~grid.buses["hidden"]].itertuples():
        match = Match("bus", f"bus {bus.number}", tuple(at_bus.get(bus.Index, ())), bus.Index)
        yield match, [bus.number, bus.name, bus.id, *aliases[bus.number]]


def load_catalogue(grid: Grid) -> Catalogue:
    catalogue = Catalogue()
    loads = loads_of(grid)
    numbers = display_numbers(grid)
    for load in grid.loads.itertuples():
        at_bus = f"{numbers[load.bus]}:{load.id}" if load.id else ""
        index = load.element_index if load.element == "load" else ""
        match = Match("load", f"load {at_bus or load.element_index}", (load.Index,), load.bus)
        catalogue.add(match, load.name, at_bus, index, "" if len(load.id) <= 2 else load.id)
    for match, keys in _buses(grid, loads["bus"].to_numpy()):
        catalogue.add(match, *keys)
    for kind in ("area", "zone"):
        regions = grid.buses[grid.buses[kind] != ""]
        for (label, name), buses in regions.groupby([kind, f"{kind}_name"]).groups.items():
            inside = loads["bus"].isin(buses) & grid.buses["on"].to_numpy()[loads["bus"]]
            catalogue.add(Match(kind, f"{kind} {label}", tuple(np.flatnonzero(inside).tolist())), label, name)
    live = tuple(np.flatnonzero(grid.buses["on"].to_numpy()[loads["bus"]]).tolist())
    catalogue.add(Match("system", "the whole grid", live), "system", "load", "demand", "total load", "system load")
    return catalogue


def generator_catalogue(grid: Grid) -> Catalogue:
    catalogue = Catalogue()
    numbers = display_numbers(grid)
    units = grid.generators
    for unit in units.itertuples():
        at_bus = f"{numbers[unit.bus]}:{unit.id}"
        # An ID of two characters only tells the units of one bus apart.
        own_id = "" if len(unit.id) <= 2 else unit.id
        match = Match("generator", f"generator {at_bus}", (unit.Index,))
        catalogue.add(match, unit.name, own_id, at_bus, at_bus.replace(":", " "))
        if unit.element:
            catalogue.add(
                Match(unit.element, f"{unit.element} {unit.element_index}", (unit.Index,)), unit.element_index
            )
    producers = np.where(units["auxiliary"] & (units["pumped_mw"] == 0), -1, units["bus"])
    for match, keys in _buses(grid, producers):
        if match.rows:
            catalogue.add(match, *keys)
    return catalogue


def matched(hours: HourTable, catalogue: Catalogue, what: str, notes: list[str]) -> list[Match | None]:
    """One for each column, or None for one that names nothing and holds nothing. `what` lists what they can be."""
    if worded := [repr(header) for header in hours.worded if catalogue.find(header)]:
        raise InputError(f"the column {listing(worded)} holds words. Give plain numbers, in MW.")
    found = [
        catalogue.find(f"{hours.heading} {header}" if hours.heading else header) or catalogue.find(header)
        for header in hours.headers
    ]
    is_empty = np.count_nonzero(np.nan_to_num(hours.megawatts), axis=0) == 0
    unknown = [header for header, own in zip(hours.headers, found, strict=True) if not own]
    if needed := [
        header for header, own, empty in zip(hours.headers, found, is_empty, strict=True) if not (own or empty)
    ]:
        raise InputError(f"the column {listing(map(repr, needed))} matches no {what} of the grid.")
    if len(unknown) == len(found):
        raise InputError(f"no column matches a {what} of the grid.")
    if unknown:
        notes.append(f"The column {listing(map(repr, unknown))} matches nothing and holds no MW, so it is not used.")

    # A column that could be of several kinds is of the one kind that all the columns can be.
    kinds = set.intersection(*({match.kind for match in own} for own in found if own))
    narrowed = [[match for match in own if match.kind in kinds] or own for own in found]
    for header, own in zip(hours.headers, narrowed, strict=True):
        if len(_meanings(own)) > 1:
            things = [match.thing for match in own]
            raise InputError(f"the column {header!r} could be {listing(things)}. Head it so: {things[-1]!r}.")
    if any(len(_meanings(own)) > 1 for own in found):
        example = next(own[0].thing for own in narrowed if own)
        notes.append(f"Its columns are read like {example!r}, since only that fits them all.")
    return [own[0] if own else None for own in narrowed]


def _meanings(matches: Iterable[Match]) -> set[tuple[int, ...] | int]:
    return {match.rows or match.bus for match in matches}


def refuse_overlaps(columns: Iterable[tuple[str, Match]]) -> None:
    """`columns` are named in words."""
    owners: dict[tuple[str, int], str] = {}
    for name, match in columns:
        for key in [("row", row) for row in match.rows] or [("bus", match.bus)]:
            if key in owners:
                raise InputError(f"{owners[key]} and {name} both give the MW of {match.thing}, or of a part of it.")
            owners[key] = name
