"""What `rescue` returns."""

import html
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...grid.fault import Fault
from ...grid.model import Grid
from ...planning.assessing.assessment import SAVES, effect_of
from ...planning.assessing.runner import Runner
from ...planning.plans.plan import Plan
from ...simulator.conditions import Conditions
from ...simulator.simulation import Simulation
from ...simulator.transient import Transient
from ...simulator.variations import Margins
from ...support.progress import Monitor
from ...support.words import counted, listing
from ...support.writing import plain
from .margins import helps, losses_alone

# Three cycles at 60 Hz: a slow breaker, or the error of the models.
NARROW_MARGIN = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Rescue:
    """What `rescue` returns.

    `alone` is the run with protection and no plan. `plans` holds the best few, each with its `transient`, by their
    mean loss over the `variations`; it is empty when no split is needed. `tried` plans were simulated, and all
    took `seconds`. `narrow` warns that no split is needed, but would be if the fault lasted 0.05 s longer.

    >>> found = isc.rescue(isc.load("case9", dynamics="case9"), isc.Fault(bus=8, clear=0.05))
    >>> found.needed, found.best
    (False, None)
    """

    alone: Transient
    plans: list[Plan]
    tried: int
    seconds: float
    narrow: bool = False

    @property
    def best(self) -> Plan | None:
        """The first of `plans`, or None."""
        return self.plans[0] if self.plans else None

    @property
    def needed(self) -> bool:
        """Whether a relay acts on the swing or the grid fails. What the fault itself cuts off does not count."""
        return not self.alone.simulation.stays_whole

    @property
    def helps(self) -> bool:
        """Whether the best plan leaves less load off in the end than protection alone. It is advised if viable too."""
        return self.best is not None and helps(self.best)

    @cached_property
    def variations(self) -> pd.DataFrame:
        """A row for each variation of the fault: the load lost as `alone_mw`, and with the best plan as `plan_mw`."""
        if self.best and self.best.variations is not None:
            return self.best.variations
        assert self.alone.fault is not None
        unaided = losses_alone(Runner(self.alone.conditions, None, Monitor()), self.alone.grid, self.alone.fault, map)
        return Margins(unaided, (np.nan,) * len(unaided), np.nan).table

    @property
    def latest_split(self) -> float | None:
        """The last second, to 0.01, up to which the best plan does as well. None unless it `helps`."""
        return self.best.latest_split if self.best else None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each of `plans`."""
        columns = "islands lines lost_mw survives viable F origin generators shed_mw mean_lost_mw needless_mw"
        return pd.DataFrame([_row(plan) for plan in self.plans], columns=columns.split())

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types, with the best plan as in its file."""
        return plain(
            {
                "summary": repr(self),
                "needed": self.needed,
                "narrow": self.narrow,
                "helps": self.helps,
                "recommendation": self.best and asdict(self.best.recommendation),
                "latest_split": self.latest_split,
                "alone": self.alone.to_dict(),
                "best": self.best and self.best.to_dict(),
                "plans": self.table,
                "variations": self.variations.reset_index() if self.best else None,
                "tried": self.tried,
            }
        )

    def __repr__(self) -> str:
        if not self.needed:
            margin = f", but only just: the grid parts if the fault lasts {NARROW_MARGIN:g} s longer"
            return f"No split is needed{margin if self.narrow else ''}. {self.alone!r}"
        best = self.best
        assert best is not None and best.transient is not None
        run = best.transient.simulation
        split_at = run.conditions.split_at
        if self.helps:
            opening = f"{_steps(best)} at {split_at:g} s; it does as well up to {self.latest_split:g} s."
            return f"{opening}\n{best.recommendation}"
        verdict = "Protection alone does as well as any" if run.conditions.protection else "Nothing is gained by any"
        saves_at_first = effect_of(run.lost_mw, self.alone.load_lost_mw, self.alone.load_mw) == SAVES
        is_late = self.alone.simulation.parted_at <= split_at and not saves_at_first
        late = f", as the action at {split_at:g} s comes too late" if is_late else ""
        return f"{verdict} plan that was tried{late}. The best: {_steps(best)}.\n{best.recommendation}"

    def _repr_html_(self) -> str:
        words = html.escape(repr(self)).replace("\n", "<br>")
        frames = (self.variations.reset_index(), self.table) if self.plans else ()
        table = "".join(frame.to_html(index=False, float_format="{:,.1f}".format) for frame in frames)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{words}</b>{table}</div>'


def parts_if_longer(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> bool:
    if fault.bus is None or fault.clear + NARROW_MARGIN >= conditions.end:
        return False
    again = Simulation(grid, replace(fault, clear=fault.clear + NARROW_MARGIN), None, conditions, curves=False)
    return not again.run(monitor, is_enough=lambda run: bool(run.trips)).stays_whole


def _steps(plan: Plan) -> str:
    steps = []
    if lines := len(plan.opened):
        steps.append(f"open {counted(lines, 'line')}")
    if plan.trip_generators:
        steps.append(f"trip generator {listing(plan.trip_generators, 4)}")
    if plan.shed_load:
        steps.append(f"shed {sum(plan.shed_load.values()):,.1f} MW")
    words = " and ".join(steps)
    return words[0].upper() + words[1:]


def _row(plan: Plan) -> tuple[Any, ...]:
    run = plan.transient
    assert run is not None and plan.variations is not None
    outcome = run.load_lost_mw, run.survives, plan.viable, plan.score.F, plan.origin
    scheme = len(plan.trip_generators), sum((plan.shed_load or {}).values())
    margins = plan.variations["plan_mw"].mean(), plan.needless_mw
    return len(plan.island_rows), len(plan.opened), *outcome, *scheme, *margins
