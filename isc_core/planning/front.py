"""What `pareto` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ..grid.fault import Fault
from ..support.ahead import FLOWS, SIMULATOR, compile_ahead
from ..support.arrays import FloatMatrix
from ..support.progress import Monitor, OnProgress
from ..support.threads import workers
from .ac.check import HELPERS_FROM
from .checked_search import made_viable
from .plans.plan import Plan

SAME_LOSS = 0.05  # MW
SAME_F = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Valid `plans` of which none is beaten on all of C, D and S by another, by rising F, with `notes`.

    >>> front = isc.pareto(isc.load("case9"), k=2)
    >>> list(front.table.columns)
    ['F', 'C', 'D', 'S', 'lines']
    """

    plans: list[Plan]
    notes: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each of `plans`. Once they are checked, it says which are `viable`, and each one's `lost_mw`."""
        table = pd.DataFrame([plan.metrics | {"lines": len(plan.opened)} for plan in self.plans])
        table = table.drop(columns=["S_ac", "F_ac"], errors="ignore")
        if not any(plan.transient for plan in self.plans):
            return table
        viable = pd.array(self.viable, "boolean")
        lost = [plan.assessment.plan_mw for plan in self.plans]
        return table.assign(viable=viable if viable.isna().any() else viable.astype(bool), lost_mw=lost)

    @property
    def viable(self) -> list[bool | None]:
        """Whether each of `plans` is viable in the grid's own state; None if it is not tried yet."""
        return [_is_viable(plan) for plan in self.plans]

    def costs(self, weights: Sequence[Sequence[float]] | FloatMatrix) -> FloatMatrix:
        """F for each row of weights for C, D and S, and each plan. Lines and cohesiveness keep their own weights."""
        settings, scores = self.plans[0].settings, [plan.score for plan in self.plans]
        others = [settings.line_cost * score.lines + settings.eci_weight * score.ECI for score in scores]
        return np.asarray(weights, float) @ np.array([[score.C, score.D, score.S] for score in scores]).T + others

    def best(self, weights: Sequence[float]) -> Plan:
        """The plan with the lowest F under these weights for C, D and S, scored with them. It is viable if any is."""
        problem = self.plans[0].problem.with_settings(weights=weights)
        plan = min(self.plans, key=lambda plan: (not _is_viable(plan), problem.weigh(plan.score).F))
        return replace(plan, problem=problem)

    @property
    def safest(self) -> Plan | None:
        """The viable plan that loses least load, and among equals has the lowest F. None if none is known."""
        viable = [plan for plan in self.plans if _is_viable(plan)]
        least = min((plan.assessment.plan_mw for plan in viable), default=0)
        return next((plan for plan in viable if plan.assessment.plan_mw <= least + SAME_LOSS), None)

    def weights_for(self, plan: Plan) -> tuple[float, ...] | None:
        """Weights at which this one of `plans` has the lowest F of all, from the middle of those that do; or None."""
        total, place = sum(self.plans[0].settings.weights) or 1, self.plans.index(plan)
        grid = _weight_grid(total)
        if len(chosen := grid[self.costs(grid).argmin(axis=1) == place]):
            return tuple(chosen[np.linalg.norm(chosen - chosen.mean(axis=0), axis=1).argmin()].tolist())
        return _widest_lead(self.costs(total * np.eye(3)).T, place, total)

    def check(
        self,
        fault: Fault | None = None,
        *,
        simulation: Mapping[str, Any] | None = None,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> "Front":
        """This front with each plan checked in AC and simulated, from calm or after a `fault`.

        From calm, generator trips are added where a surplus needs them. `simulation` holds keywords of `simulate`.
        `progress` receives the front as the verdicts come in, first for the plans that most weights select.
        """
        monitor, plans = Monitor(progress, cancel), list(self.plans)
        mixes = np.vstack([np.random.default_rng(0).dirichlet([1, 1, 1], 5000), np.eye(3)])
        wins = np.bincount(self.costs(sum(plans[0].settings.weights) * mixes).argmin(axis=1), minlength=len(plans))
        wins[0] = wins.max() + 1
        order, grid = np.argsort(-wins, kind="stable"), plans[0].grid
        event = fault and fault.on(grid)

        def checked(place: int) -> Plan:
            plan = self.plans[place].as_found().under(event, simulation or {})
            return plan.assessed(event, monitor.silent()) if event else made_viable(plan, monitor.silent())

        compile_ahead(SIMULATOR + FLOWS, monitor)
        with workers() as pool:
            # On a large grid, the islands of one plan already fill the cores.
            each = map if len(grid.buses) >= HELPERS_FROM else pool.map
            for done, (place, plan) in enumerate(zip(order, each(checked, order), strict=True), 1):
                plans[place] = plan
                monitor.report("Checking the plans", done / len(plans), front=tuple(plans))
        return replace(self, plans=plans)

    def to_dict(self) -> dict[str, Any]:
        """The plan file of each plan, and the notes."""
        return {"plans": [plan.to_dict() for plan in self.plans], "notes": self.notes}

    def __repr__(self) -> str:
        viable = f", {self.viable.count(True)} of them viable" if self.plans[0].transient else ""
        return f"{len(self.plans)} plans{viable}. {' '.join(self.notes)}"

    def _repr_html_(self) -> str:
        return f"<p>{self!r}</p>" + self.table.to_html(float_format="{:,.2f}".format, max_rows=20)


def _is_viable(plan: Plan) -> bool | None:
    """A plan for many states is checked here in the grid's own state."""
    return all(plan.checks.values()) if plan.transient else None


def _widest_lead(costs: FloatMatrix, place: int, total: float) -> tuple[float, ...] | None:
    """For a plan that wins only between the round weights. `costs` is each plan's F with all weight on one term."""
    from scipy.optimize import linprog  # slow to import

    behind = costs[place] - np.delete(costs, place, axis=0)
    # The unknowns are the three shares of the weight, and the plan's lead over every other.
    found = linprog([0, 0, 0, -1], np.c_[behind, np.ones(len(behind))], np.zeros(len(behind)), [[1, 1, 1, 0]], [1])
    return tuple((total * found.x[:3]).tolist()) if found.success and found.x[3] > SAME_F else None


def _weight_grid(total: float) -> FloatMatrix:
    """Round weights with about this sum. Some are tiny, as the terms of F can differ by orders of magnitude."""
    steps = np.array([0, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1])
    weights = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    return weights[weights.max(axis=1) == 1] * float(f"{total / 3:.1g}")
