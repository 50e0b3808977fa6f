"""A folder from PyPSA's export_to_csv_folder. It leaves out each value, column and file that holds only defaults."""

import io
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import Grid
from ...grid.states.edits import Edit
from ...grid.states.schedule import Schedule
from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.limits import MAX_CELLS, check_count
from ...support.words import listing
from ..content import decode, naming, parsed_by, reading
from .catalogue import GENERATION, LOAD, Catalogue, Match
from .tables import Column, set_powers
from .times import read_times

SUPPLIERS = ("generators", "storage_units", "stores")
LINKS, BRANCHES = ("links", "processes"), ("lines", "transformers")


def from_pypsa(grid: Grid, path: Path) -> Schedule:
    with naming(path.name), parsed_by("a folder of PyPSA's"):
        folder = _Folder(grid, path)
        columns = [*folder.loads(), *folder.supply()]
        if not columns or (len(folder.table("processes")) and not folder.is_solved):
            raise InputError("it lacks results, such as loads-p.csv and generators-p.csv. Solve the network first.")
        set_powers(schedule := folder.schedule, columns, is_metered=False)
        folder.switch_branches()
    schedule.notes += [f"{path.name}: {words}: {listing(names, 6)}." for words, names in folder.remarks.items()]
    if unused := sorted({file.stem for file in path.glob("*.csv")} - folder.tables.keys()):
        schedule.notes.append(f"{path.name}: the network is the grid's. Not used: {listing(unused, len(unused))}.")
    return schedule


class _Folder:
    def __init__(self, grid: Grid, path: Path) -> None:
        self.grid, self.path, self.catalogue = grid, path, Catalogue(grid)
        self.tables: dict[str, pd.DataFrame] = {}
        self.remarks: dict[str, list[str]] = defaultdict(list)
        self.is_solved = any((path / f"{name}-p.csv").is_file() for name in ("buses", "generators"))
        snapshots = self.table("snapshots").reset_index().rename(index=lambda row: row + 2)
        self.stamps = snapshots[next(name for name in ("timestep", "snapshot", "name") if name in snapshots)]
        self.periods = snapshots.get("period")
        self.schedule = self._schedule(snapshots)
        linked, wired = ({bus for name in own for bus in self.ports(name).to_numpy().flat} for own in (LINKS, BRANCHES))
        carriers = self.table("buses").get("carrier", pd.Series()).dropna()
        self.beyond = {*carriers.index[carriers != "AC"], *(linked - wired)}  # buses of gas, heat, batteries

    def ports(self, component: str) -> pd.DataFrame:
        return self.table(component).filter(regex=r"^bus\d+$")

    def table(self, name: str) -> pd.DataFrame:
        """Empty if there is no such file."""
        if name not in self.tables and (file := self.path / f"{name}.csv").is_file():
            with reading(file) as content, parsed_by("a table of PyPSA's"):
                check_count(content.count(b","), MAX_CELLS, "cells")
                text, kind = io.StringIO(decode(content)[0]), None if "-" in name else str
                frame = pd.read_csv(text, dtype=kind, keep_default_na=False, na_values=[""])
                self.tables[name] = frame = frame.set_index(frame.columns[0])
                if "-" in name and list(frame.index) not in (list(self.stamps), list(range(len(self.stamps)))):
                    raise InputError("its rows are not those of snapshots.csv.")
        return self.tables.get(name, pd.DataFrame())

    def _schedule(self, snapshots: pd.DataFrame) -> Schedule:
        """A snapshot weighs as in the objective, times the years of its investment period."""
        periods = pd.Series("", snapshots.index) if self.periods is None else self.periods
        notes: list[str] = []
        groups = self.stamps.rename("snapshot").groupby(periods, sort=False)
        rows = pd.concat([read_times([("stamp", own)], len(own), notes).rows for _, own in groups], ignore_index=True)
        if rows["name"].duplicated().any():
            rows["name"] = periods.to_numpy() + " " + rows["name"]
        days = pd.factorize(periods.to_numpy() + rows["time"].dt.strftime(" %F"))[0] if "time" in rows else None
        schedule = Schedule(self.grid, rows["name"], rows.get("time"), days, list(dict.fromkeys(notes)))
        schedule.weights *= np.asarray(snapshots.get("objective", snapshots.get("weightings", 1)), float)
        if len(lengths := self.table("investment_periods").astype(float)) and self.periods is not None:
            schedule.weights *= periods.map(lengths["years" if (lengths["years"] != 1).any() else "objective"]).array
        return schedule

    def values(self, component: str, attribute: str, default: float = 0) -> pd.DataFrame:
        """By state and name: from its series, else from the component's own table, else the default."""
        own, series = self.table(component), self.table(f"{component}-{attribute}")
        constant = own.get(attribute, pd.Series(index=own.index)).astype(float).fillna(default)
        constant = constant.drop(series.columns, errors="ignore")
        frame = pd.DataFrame(np.tile(constant, (len(self.stamps), 1)), columns=constant.index)
        return pd.concat([frame, series.reset_index(drop=True).astype(float)], axis=1)

    def is_active(self, component: str) -> pd.DataFrame:
        """By state and name. Among investment periods, only those of its lifetime count."""
        built, life = self.values(component, "build_year"), self.values(component, "lifetime", np.inf)
        active = built.notna() & (self.table(component).get("active", pd.Series("", built.columns)) != "False")
        years = np.asarray(np.nan if self.periods is None else self.periods, float).reshape(-1, 1)
        return active & ~((built.to_numpy() > years) | ((built + life).to_numpy() <= years))

    def power(self, component: str, quantity: str) -> pd.DataFrame:
        """The results where there are any, else the set points. By its `sign`, in the usual direction."""
        has_results = len(self.table(f"{component}-{quantity}")) or (self.is_solved and component != "loads")
        power = self.values(component, quantity if has_results else f"{quantity}_set")
        sign = self.values(component, "sign", usual := -1 if component == "loads" else 1) * usual
        factor = (sign * self.is_active(component)).reindex(columns=power.columns, fill_value=1)
        return (power if component == "loads" else power.fillna(0)) * factor

    def find(self, name: Any, side: str, *kinds: str) -> Match | None:
        """Of the first kind that has it. PyPSA goes by names, so a number counts only where no name fits."""
        found = [each for each in self.catalogue.find(str(name)) if each.side == side and each.kind in kinds]
        ranks = [(kinds.index(match.kind), match.by_number) for match in found]
        return found[ranks.index(min(ranks))] if found and ranks.count(min(ranks)) == 1 else None

    def terminals(self, component: str, power: pd.DataFrame, column: str = "bus") -> Iterator[tuple[str, Any, Floats]]:
        """Each one's name, bus and MW, but for those that only links reach."""
        for name, values in power.items():
            bus = self.table(component).get(column, {}).get(name)
            if bus not in self.beyond or self.find(bus, LOAD, "bus"):
                yield name, bus, values.to_numpy()
            elif values.any() and component not in LINKS:
                self.remarks["At buses that only links reach, and counted through those"].append(name)

    def loads(self) -> list[Column]:
        """With a table of all loads, a bus without one has none. Without any Mvar, they keep their power factors."""
        buses = self.catalogue.load_buses if len(self.table("loads")) else {}
        sums: dict[tuple[Match, bool], Any] = defaultdict(float)
        for is_mvar, power in ((False, self.power("loads", "p")), (True, self.power("loads", "q"))):
            if is_mvar and not power.any(axis=None):
                break
            sums |= {(each, is_mvar): np.zeros(len(self.stamps)) for each in buses.values()}
            for name, bus, values in self.terminals("loads", power):
                own = self.find(name, LOAD, "load", "bus", "area", "zone")
                is_named = own and own.kind == "load" and not own.by_number
                if match := own if is_named else self.find(bus, LOAD, "bus") or own:
                    sums[buses.get(match.bus, match), is_mvar] += values
                elif values.any():
                    raise InputError(f"the grid has neither its load {name!r} nor that load's bus, or has several.")
        return [Column(f"the load of {match.label}", match, sums[match, is_mvar], is_mvar) for match, is_mvar in sums]

    def _link_terminals(self, component: str) -> Iterator[tuple[str, Any, Floats]]:
        """With the MW that each gives to its bus."""
        for column, buses in self.ports(component).items():
            port = column.removeprefix("bus")
            power = -self.values(component, f"p{port}").fillna(0)
            if not self.is_solved:
                gain = -1 if port == "0" else self.values(component, f"efficiency{port}".removesuffix("1"), 1)
                power = self.power(component, "p") * gain
            yield from self.terminals(component, power[buses.dropna().index], column)

    def supply(self) -> list[Column]:
        """A unit goes by its name, or else by its bus. Links, and what the grid has no unit for, are injections."""
        given = [each for name in SUPPLIERS for each in self.terminals(name, self.power(name, "p"))]
        links = [each for name in LINKS for each in self._link_terminals(name)]
        named = {name: self.find(name, GENERATION, "generator") for name, _, _ in given}
        taken = {row for match in named.values() if match for row in match.rows}
        sums: dict[Match, Any] = defaultdict(float)
        for name, bus, values in given:
            if not (match := named[name]) and (match := self.find(bus or name, GENERATION, "bus")):
                match = match._replace(rows=tuple(row for row in match.rows if row not in taken))
            if match and match.rows:
                sums[match] += values
            else:
                links.append((name, bus, values))
        drawn: dict[int, Any] = defaultdict(float)
        for name, bus, values in (each for each in links if each[2].any()):
            if not (match := self.find(bus, LOAD, "bus")):
                raise InputError(f"the grid has neither a unit {name!r} nor its bus {bus!r}, or has several.")
            drawn[match.bus] -= values
            self.remarks["Taken as fixed injections"].append(f"{name} at {bus} (up to {abs(values).max():,.1f} MW)")
        is_whole = self.is_solved and len(self.table("generators")) > 0
        if drawn or is_whole:
            self.schedule.set_links(drawn)
        if is_whole:
            others = np.setdiff1d(np.flatnonzero(~self.grid.generators["auxiliary"]), [r for m in sums for r in m.rows])
            sums |= {Match(GENERATION, "generator", "", (row,)): np.zeros(len(self.stamps)) for row in others}
        elif not self.is_solved:
            # The slack's output is still open. So is each unit's, if none has a set point.
            slacks = self.table("generators").get("control", pd.Series(dtype=object)).eq("Slack")
            is_open = {named.get(name) for name in slacks.index[slacks]}
            has_set_points = self.power("generators", "p").any(axis=None)
            sums = {key: own for key, own in sums.items() if key not in is_open and (has_set_points or own.any())}
        return [Column(f"the output of {match.label}", match, values) for match, values in sums.items()]

    def switch_branches(self) -> None:
        """Parallel ones go by their names, or else by their order."""
        branches = self.grid.branches
        corridors = branches.groupby([*np.sort(branches[["from_bus", "to_bus"]].to_numpy(), axis=1).T]).indices
        closed = np.tile(branches["on"].to_numpy(), (len(self.stamps), 1))
        theirs = defaultdict(list)
        for component in BRANCHES:
            for name, active in self.is_active(component).items():
                ends = (self.find(self.table(component).at[name, end], LOAD, "bus") for end in ("bus0", "bus1"))
                theirs[tuple(sorted(match.bus if match else -1 for match in ends))].append((name, active))
        for corridor, own in theirs.items():
            rows = corridors.get(corridor, [])
            for place, (name, active) in enumerate(own):
                named = [row for row in rows if name in (branches["name"][row], branches["id"][row])]
                if found := named or (list(rows[place : place + 1]) if len(rows) == len(own) else []):
                    closed[:, found[0]] = active
                elif not active.all() and (len(rows) or -1 in corridor):
                    raise InputError(f"its branch {name!r} is not always active, and cannot be told in the grid.")
                elif active.any() and not len(rows):
                    self.remarks["Branches that are not found in the grid, whose flows differ for that"].append(name)
        if len(rows := np.flatnonzero((closed != branches["on"].to_numpy()).any(axis=0))):
            self.schedule.edits = [(Edit("branches", "on", rows, own),) for own in closed[:, rows]]
            self.remarks["Switched unlike in the grid"] = [self.grid.branch_names[row] for row in rows]
