"""What `rescue` returns."""

import html
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...grid.fault import Fault
from ...grid.model import Grid
from ...planning.plans.plan import Plan, partition_of, with_margins
from ...planning.plans.recommendation import SAVES, effect_of
from ...simulator.conditions import Conditions
from ...simulator.simulation import Simulation
from ...simulator.transient import Transient, simulation_of
from ...simulator.variations import VARIATIONS, Margins, Variation, variation_table
from ...support.progress import Monitor
from ...support.words import counted, listing
from ...support.writing import plain
from .deadline import latest_split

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
        return not simulation_of(self.alone).stays_whole

    @property
    def helps(self) -> bool:
        """Whether the best plan is advised: it leaves less load off in the end than protection alone."""
        return self.best is not None and helps(self.best)

    @cached_property
    def variations(self) -> pd.DataFrame:
        """A row for each variation of the fault: the load lost as `alone_mw`, and with the best plan as `plan_mw`."""
        if self.best and self.best.variations is not None:
            return self.best.variations
        unaided = losses_alone(simulation_of(self.alone), map, Monitor())
        return variation_table([variation.name for variation in VARIATIONS], unaided, [np.nan] * len(unaided))

    @property
    def latest_split(self) -> float | None:
        """The last second, to 0.01, up to which the best plan does as well. None unless it `helps`."""
        return self.best.latest_split if self.best else None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each of `plans`."""
        columns = "islands lines lost_mw survives F origin generators shed_mw mean_lost_mw needless_mw"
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
        run = simulation_of(best.transient)
        split_at = run.conditions.split_at
        if self.helps:
            opening = f"{_steps(best)} at {split_at:g} s; it does as well up to {self.latest_split:g} s."
            return f"{opening}\n{best.recommendation}"
        verdict = "Protection alone does as well as any" if run.conditions.protection else "Nothing is gained by any"
        saves_at_first = effect_of(run.lost_mw, self.alone.load_lost_mw, self.alone.load_mw) == SAVES
        is_late = simulation_of(self.alone).parted_at <= split_at and not saves_at_first
        late = f", as the action at {split_at:g} s comes too late" if is_late else ""
        return f"{verdict} plan that was tried{late}. The best: {_steps(best)}.\n{best.recommendation}"

    def _repr_html_(self) -> str:
        words = html.escape(repr(self)).replace("\n", "<br>")
        frames = (self.variations.reset_index(), self.table) if self.plans else ()
        table = "".join(frame.to_html(index=False, float_format="{:,.1f}".format) for frame in frames)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{words}</b>{table}</div>'


def helps(plan: Plan) -> bool:
    return plan.recommendation.advised


def with_all_margins(plan: Plan, monitor: Monitor) -> Plan:
    """A simulated plan with its variations, and with its deadline if it helps, as `rescue` would give them."""
    assert plan.transient is not None
    run, alone = simulation_of(plan.transient), simulation_of(plan.transient.alone)
    assert run.fault is not None
    runs = [each.simulation(run.grid, run.fault, run.action, run.conditions).run(monitor) for each in VARIATIONS]
    names = [variation.name for variation in VARIATIONS]
    table = variation_table(names, losses_alone(alone, map, monitor), [each.lost_mw for each in runs])
    plan = with_margins(plan, Margins(table, needless_loss(run, monitor)))
    return replace(plan, latest_split=latest_split(run, alone, map, monitor)) if helps(plan) else plan


def needless_loss(run: Simulation, monitor: Monitor) -> float:
    """If its plan acts after the same trip with no fault."""
    assert run.fault is not None
    trip_alone = replace(run.fault, bus=None) if run.fault.trip or run.fault.generators else None
    return Simulation(run.grid, trip_alone, run.action, run.conditions, curves=False).run(monitor).lost_mw


def parts_if_longer(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> bool:
    if fault.bus is None or fault.clear + NARROW_MARGIN >= conditions.until:
        return False
    again = Simulation(grid, replace(fault, clear=fault.clear + NARROW_MARGIN), None, conditions, curves=False)
    return not again.run(monitor, is_enough=lambda run: bool(run.trips)).stays_whole


def losses_alone(run: Simulation, each: Callable[..., Iterable[float]], monitor: Monitor) -> list[float]:
    """In each variation. `each` maps a function over them."""

    def lost(variation: Variation) -> float:
        assert run.fault is not None
        if variation.only_delays_the_action:
            return run.lost_mw
        return variation.simulation(run.grid, run.fault, None, run.conditions).run(monitor).lost_mw

    return list(each(lost, VARIATIONS))


def _steps(plan: Plan) -> str:
    steps = []
    if lines := len(partition_of(plan).opened):
        steps.append(f"open {counted(lines, 'line')}")
    if plan.trip_generators:
        steps.append(f"trip generator {listing(plan.trip_generators, 4)}")
    if plan.shed_load:
        steps.append(f"shed {sum(plan.shed_load.values()):,.1f} MW")
    words = " and ".join(steps)
    return words[0].upper() + words[1:]


def _row(plan: Plan) -> tuple[Any, ...]:
    run, partition = plan.transient, partition_of(plan)
    assert run is not None and plan.variations is not None
    outcome = run.load_lost_mw, run.survives, partition.score.F, plan.origin
    scheme = len(plan.trip_generators), sum((plan.shed_load or {}).values())
    margins = plan.variations["plan_mw"].mean(), plan.needless_mw
    return len(partition.island_rows), len(partition.opened), *outcome, *scheme, *margins
