"""What `split` returns: the best plan, and all that led to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ...method.aggregation.aggregate import Aggregate
from ...method.best_solutions import Run
from ...method.problem import STRATEGIES, Solution
from ...method.refinement.refiner import Refiner
from ...method.spectral.clustering import Spectrum
from ...support.arrays import Ints, entries, totals
from ..problem.grid_problem import GridProblem
from .plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class StrategyRun:
    """One strategy, through the three steps. What it did not reach is None, and `failure` then says why.

    Step 1 gives `spectrum`, and in `fine` the cluster of each bus in `Result.buses`. Step 2 gives the
    `greedy` plan and the exact `plan`; `seconds` covers both steps. `refined` is that plan after a few
    cycles of step 3.

    >>> run = isc.split(isc.load("case39"), 3).runs["II"]
    >>> run.plan.metrics["F"] >= run.refined.metrics["F"]
    True
    """

    name: str
    seconds: float  # for steps 1 and 2
    failure: str = ""  # why it has no plan
    spectrum: Spectrum | None = None
    fine: Ints | None = None  # the cluster of each bus in `Result.buses`
    greedy: Plan | None = None
    plan: Plan | None = None
    refined: Plan | None = None  # after a few cycles of refinement on its own
    aggregate: Aggregate | None = None  # the small graph that step 2 solved

    @property
    def vertex(self) -> Ints | None:
        """For each bus in `Result.buses`, its row among the vertices of `aggregated`."""
        return None if self.aggregate is None else self.aggregate.vertex

    def aggregated(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """The vertices and the edges of the aggregated grid that step 2 solved."""
        if self.aggregate is None:
            return None
        graph = self.aggregate.graph
        vertex = self.aggregate.vertex
        problem = cast(GridProblem, self.aggregate.problem)
        vertices = pd.DataFrame(
            {
                "bus_count": totals(vertex, ~problem.network.bus.hidden).astype(int),
                "share": graph.volume / problem.total_volume,
                "need_mw": graph.balance.mean_need,
            }
        )
        if self.plan is not None:
            vertices["island"] = self.plan.labels[np.unique(vertex, return_index=True)[1]] + 1
        one, other, flows = entries(graph.flow)
        return vertices, pd.DataFrame({"from": one, "to": other, "mw": 2 * flows})[one < other]


def strategy_run(run: Run, plan_of: Callable[[Solution | None], Plan | None]) -> StrategyRun:
    """Internal: the method's run, with plans for its solutions."""
    plans = plan_of(run.greedy), plan_of(run.exact), plan_of(run.refined)
    return StrategyRun(run.name, run.seconds, run.failure, run.spectrum, run.fine, *plans, run.aggregate)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `split` returns.

    `plans` holds the best few distinct valid plans, best first. `runs` holds a `StrategyRun` for each
    strategy by its name (none with `protect`), and `seconds` is the time that it all took. `lowest` is the plan with
    the lowest F, which a checked search may have passed over.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> result.best.valid, list(result.strategies.index)
    (True, ['I', 'II', 'III', 'IV', 'V', 'VI', 'VII'])
    """

    plans: list[Plan]
    runs: dict[str, StrategyRun]
    seconds: float
    lowest: Plan
    refiner: Refiner | None = None  # internal: the finished search, from which `check_result` goes on

    @property
    def best(self) -> Plan:
        """The first of `plans`."""
        return self.plans[0]

    @property
    def buses(self) -> Ints:
        """The bus numbers that the arrays in `runs` follow."""
        return self.best.problem.network.bus.number

    @property
    def strategies(self) -> pd.DataFrame:
        """A row for each strategy: its plan after step 2, and F after the greedy heuristic and after step 3."""
        rows = [
            {
                "description": STRATEGIES[name],
                **(run.plan.metrics if run.plan else dict.fromkeys("FCDS", np.nan)),
                "F_greedy": run.greedy.score.F if run.greedy else np.nan,
                "F_refined": run.refined.score.F if run.refined else np.nan,
                "clusters": 0 if run.fine is None else int(run.fine.max()) + 1,
                "seconds": run.seconds,
                "failure": run.failure,
            }
            for name, run in self.runs.items()
        ]
        columns = None if rows else ["description", *"FCDS", "F_greedy", "F_refined", "clusters", "seconds", "failure"]
        return pd.DataFrame(rows, pd.Index(self.runs, name="strategy"), columns)

    def __repr__(self) -> str:
        return f"{self.best!r} ({self.best.origin})"

    def _repr_html_(self) -> str:
        return self.best._repr_html_() + self.strategies.to_html(float_format="{:,.2f}".format, na_rep="")
