"""A plan: islands, the lines that open, and what that costs."""

from __future__ import annotations

import html
import json
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, renumber, totals
from .grid.model import Grid
from .grid.network import Network
from .io.files import PathLike, write_whole
from .metrics.ac import AcCheck, check_islands
from .problem import Problem, Score
from .progress import Monitor, OnProgress
from .settings import ESTIMATES, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Islands of a grid, numbered from 1. Plans come from `split`, `evaluate`, `pareto` and `load_plan`."""

    _problem: Problem
    _labels: Ints
    origin: str  # how it was found
    _notes: tuple[str, ...] = ()
    cut_short: bool = False  # by the time limit
    ac: AcCheck | None = None

    @property
    def grid(self) -> Grid:
        return self._problem.grid

    @property
    def settings(self) -> Settings:
        return self._problem.settings

    @cached_property
    def violations(self) -> list[str]:
        """What keeps this from being a valid plan; empty if nothing does."""
        return self._problem.violations(self._labels)

    @property
    def valid(self) -> bool:
        return not self.violations

    @property
    def notes(self) -> list[str]:
        stopped = ["The time limit cut the search short: a full run may find a better plan."] * self.cut_short
        return [*self._problem.notes, *self._notes, *stopped, *(self.ac._failures if self.ac else [])]

    @property
    def islands(self) -> list[list[int]]:
        """The bus numbers of each island."""
        return [self.grid._bus_numbers(rows) for rows in self._island_rows]

    @property
    def metrics(self) -> dict[str, float]:
        """F, C, D and S; ECI if it has a weight; S_ac and F_ac once checked. NaN where an island does not solve."""
        metrics = self._score._asdict()
        if not self.settings.eci_weight:
            del metrics["ECI"]
        if self.ac is not None:
            in_ac = self._problem.weigh(self._score.C, self._score.D, self.ac.shed_mw, self._score.ECI)
            metrics |= {"S_ac": in_ac.S, "F_ac": in_ac.F}
        return metrics

    @property
    def island_table(self) -> pd.DataFrame:
        """A row for each island. The imbalance is load less generation, before anything is shed."""
        problem, network = self._problem, self._problem.network
        generation = network.per_bus(network.gen.pg) + np.maximum(-network.bus.pd, 0)
        load, output, need, volume = (
            totals(self._labels, values)
            for values in (problem.load, generation, problem.buses.need, problem.buses.volume)
        )
        frame = pd.DataFrame(
            {
                "island": np.arange(1, len(load) + 1),
                "bus_count": [len(buses) for buses in self.islands],
                "generation_mw": output,
                "load_mw": load,
                "imbalance_mw": load - output,
                "reserve_mw": np.maximum(problem.buses.shortfall(self._labels, problem.within_ratings) - need, 0),
                "shed_mw": self._shedding,
                "share": volume / problem.total_volume,
            }
        )
        return frame if self.ac is None else frame.assign(shed_ac_mw=self.ac.islands["shed_mw"])

    @property
    def open_branches(self) -> pd.DataFrame:
        """The switching list, heaviest flow first."""
        network, branch = self._problem.network, self._problem.network.branch
        opened = self._opened[np.argsort(-network.flows[self._opened], kind="stable")]
        tails, heads, ends = (network.tails[opened], network.heads[opened], self.grid._branch_ends[branch.rows[opened]])
        frame = pd.DataFrame(
            {
                "from": ends[:, 0], "to": ends[:, 1], "circuit": branch.circuit[opened],
                "mw": network.flows[opened],
                "from_island": self._labels[tails] + 1, "to_island": self._labels[heads] + 1,
                "from_name": network.bus.name[tails], "to_name": network.bus.name[heads],
                "name": branch.name[opened],
            }
        )  # fmt: skip
        if branch.element.astype(bool).any():
            return frame.assign(element=branch.element[opened], element_index=branch.element_index[opened])
        return frame

    def check_ac(self, *, progress: OnProgress | None = None, cancel: Event | None = None) -> Plan:
        """This plan with `ac` filled in by AC optimal load shedding in each island."""
        return self._checked(Monitor(progress, cancel))

    def to_dict(self) -> dict[str, Any]:
        """The plan file."""
        from .io.plan_file import plan_to_dict

        return plan_to_dict(self)

    def save(self, path: PathLike) -> None:
        write_whole(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def save_matpower(self, path: PathLike) -> None:
        """Write the grid as a MATPOWER case with the lines open and a reference bus in each island."""
        from .io.matpower_export import write_case

        write_case(self, path)

    def apply(self, net: Any) -> Any:
        """A copy of the pandapower net with the lines open, load shed, and a slack in each island."""
        from .io.pandapower_apply import apply_plan

        return apply_plan(self, net)

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} = {value:,.2f}" for name, value in self.metrics.items())
        state = "" if self.valid else " (not valid)"
        return f"{len(self._island_rows)} islands{state}, {len(self._opened)} lines to open: {figures}"

    def _repr_html_(self) -> str:
        remarks = [self._shed_label, *self.violations, *self.notes]
        items = "".join(f"<li>{html.escape(remark)}</li>" for remark in remarks)
        tables = (self.island_table, self.open_branches.replace("", None).dropna(axis=1, how="all").fillna(""))
        body = "".join(frame.to_html(index=False, float_format="{:,.2f}".format, max_rows=30) for frame in tables)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(repr(self))}</b><ul>{items}</ul>{body}</div>'
        )

    @property
    def _shed_label(self) -> str:
        model = self.settings.shed
        return f"S is an estimate, by the {model} model." if model != "ac" else "S is by AC optimal load shedding."

    def _checked(self, monitor: Monitor) -> Plan:
        return self if self.ac else replace(self, ac=check_islands(self._problem, self._labels, monitor))

    @cached_property
    def _opened(self) -> Ints:
        network = self._problem.network
        return np.flatnonzero(self._labels[network.tails] != self._labels[network.heads])

    @cached_property
    def _island_rows(self) -> list[Ints]:
        return [self._problem.network.bus.rows[self._labels == island] for island in range(self._labels.max() + 1)]

    @cached_property
    def _shedding(self) -> Floats:
        problem = self._problem
        if self.settings.shed in ESTIMATES:
            return problem.shedding(self._labels)
        if self.settings.shed == "ac":
            return (self.ac or check_islands(problem, self._labels, Monitor())).islands["shed_mw"].to_numpy()

        from .metrics.dc import dc_shedding

        members = [self._labels == island for island in range(len(self._island_rows))]
        return np.array(
            [
                dc_shedding(Network(self.grid, rows), problem.demand[inside], problem.supply[inside])
                for rows, inside in zip(self._island_rows, members, strict=True)
            ]
        )

    @cached_property
    def _score(self) -> Score:
        return self._problem.score(self._labels, self._shedding)


def found_plan(problem: Problem, labels: Ints, origin: str) -> Plan:
    """Internal: a plan whose islands are numbered by their lowest bus."""
    order = np.lexsort((problem.network.bus.number, problem.network.bus.hidden))
    numbered = np.empty_like(labels)
    numbered[order] = renumber(labels[order])
    return Plan(problem, numbered, origin)


def ranking(plan: Plan) -> tuple[float, float]:
    """Internal: by F, and among equals by the flow that is broken."""
    return round(plan._score.F, 9), plan._score.D
