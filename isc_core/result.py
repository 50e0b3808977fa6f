"""What `split` returns: the best plan, and all that led to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .arrays import Ints, entries, totals
from .plan import Plan
from .search.aggregate import Aggregate
from .settings import STRATEGIES
from .spectral.clustering import Spectrum


@dataclass(frozen=True, eq=False, repr=False)
class StrategyRun:
    """One strategy, through the three steps. What it did not reach is None."""

    name: str
    seconds: float  # for steps 1 and 2
    failure: str = ""  # why it has no plan
    spectrum: Spectrum | None = None
    fine: Ints | None = None  # the cluster of each bus in `Result.buses`
    greedy: Plan | None = None
    plan: Plan | None = None
    refined: Plan | None = None  # after a few cycles of refinement on its own
    _aggregate: Aggregate | None = None
    _records: tuple[Ints, ...] = ()  # bus labels of the plans that enumeration passed through

    def aggregated(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """The vertices and the edges of the aggregated grid that step 2 solved."""
        if self._aggregate is None:
            return None
        graph, vertex, problem = self._aggregate.graph, self._aggregate.vertex, self._aggregate.problem
        vertices = pd.DataFrame(
            {
                "bus_count": totals(vertex, ~problem.network.bus.hidden).astype(int),
                "share": graph.volume / problem.total_volume,
                "need_mw": graph.need,
            }
        )
        if self.plan is not None:
            vertices["island"] = self.plan._labels[np.unique(vertex, return_index=True)[1]] + 1
        tails, heads, flows = entries(graph.flow)
        return vertices, pd.DataFrame({"from": tails, "to": heads, "mw": 2 * flows})[tails < heads]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    plans: list[Plan]  # the best few distinct valid plans, best first
    runs: dict[str, StrategyRun]
    seconds: float

    @property
    def best(self) -> Plan:
        return self.plans[0]

    @property
    def buses(self) -> Ints:
        """The bus numbers that the arrays in `runs` follow."""
        return self.best._problem.network.bus.number

    @property
    def strategies(self) -> pd.DataFrame:
        """A row for each strategy: its plan after step 2, and F after the greedy heuristic and after step 3."""
        rows = [
            {
                "description": STRATEGIES[name],
                **(run.plan.metrics if run.plan else dict.fromkeys("FCDS", np.nan)),
                "F_greedy": run.greedy._score.F if run.greedy else np.nan,
                "F_refined": run.refined._score.F if run.refined else np.nan,
                "clusters": 0 if run.fine is None else int(run.fine.max()) + 1,
                "seconds": run.seconds,
                "failure": run.failure,
            }
            for name, run in self.runs.items()
        ]
        return pd.DataFrame(rows, index=pd.Index(self.runs, name="strategy"))

    def __repr__(self) -> str:
        return f"{self.best!r} ({self.best.origin})"

    def _repr_html_(self) -> str:
        return self.best._repr_html_() + self.strategies.to_html(float_format="{:,.2f}".format, na_rep="")
