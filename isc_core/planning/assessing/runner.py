"""The one way in which a plan's actions are simulated: whether they act, when, and in how much detail."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid, memo_of
from ...simulator.conditions import Conditions, conditions_for
from ...simulator.simulation import Simulation
from ...simulator.variations import VARIATIONS, Variation
from ...support.ahead import SIMULATOR, compile_ahead
from ...support.arrays import Bools
from ...support.memo import Memo
from ...support.progress import Monitor
from .trigger import Trigger, moment_in

# With curves, for a verdict; the same run with fewer samples; and longer steps, to screen many candidates.
FULL, SKETCH, ROUGH = "full", "sketch", "rough"
# A grid keeps this many buses' worth of runs, since no run depends on the weights.
BUSES_KEPT, FEWEST_KEPT, MOST_KEPT = 8000, 3, 48


@dataclass(frozen=True, eq=False)
class Runner:
    """`keywords` are those of `simulate`, and `protected` marks the rows of the buses whose load goes last."""

    keywords: Mapping[str, Any]
    protected: Bools | None
    monitor: Monitor
    keeps_runs: bool = True
    _own_runs: Memo = field(default_factory=lambda: Memo(2))

    def conditions(self, grid: Grid, fault: Fault | None, trigger: Trigger | None = None) -> Conditions:
        timing = {"split_at": max(fault.clear + trigger.delay, 0)} if fault and trigger and trigger.fault else {}
        return conditions_for(grid, fault, **{**self.keywords, **timing})

    def run(
        self,
        grid: Grid,
        fault: Fault | None,
        actions: Actions | None = None,
        trigger: Trigger | None = None,
        *,
        orders: Actions | None = None,
        detail: str = FULL,
        variation: Variation = VARIATIONS[0],
        give_up_above: float = np.inf,
    ) -> Simulation:
        """With no trigger, or no fault, the actions come at the keywords' `split_at`."""
        compile_ahead(SIMULATOR, self.monitor)
        conditions = self.conditions(grid, fault, trigger)
        if fault and trigger and trigger.fault is None:
            # Until a frequency sets them off, the run is the one without them.
            moment = moment_in(self.run(grid, fault, detail=detail), trigger)
            actions, conditions = (
                (None, conditions) if moment is None else (actions, replace(conditions, split_at=moment))
            )
        elif fault and trigger and trigger.fault != fault and not trigger.is_set_off_by(fault, grid):
            actions = None
        if actions is None:
            conditions = replace(conditions, split_at=fault.usual_split if fault else 0.0)
        if fault:
            fault, conditions = variation.applied(fault, conditions)

        def simulated() -> Simulation:
            extent: dict[str, Any] = {"inertia": variation.inertia, "curves": detail == FULL, "rough": detail == ROUGH}
            run = Simulation(grid, fault, actions, conditions, orders=orders, protected=self.protected, **extent)
            return run.run(self.monitor, give_up_above)

        if variation != VARIATIONS[0] or np.isfinite(give_up_above) or (detail != FULL and actions is not None):
            return simulated()
        size = int(np.clip(BUSES_KEPT / len(grid.buses), FEWEST_KEPT, MOST_KEPT))
        protected = () if self.protected is None else tuple(np.flatnonzero(self.protected))
        key = fault, actions, orders, conditions, detail, protected
        kept = memo_of(grid).get("runs", lambda: Memo(size)) if self.keeps_runs else self._own_runs
        return kept.get((grid, *key), simulated)
