"""What `rescue` returns."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..dynamics.deadline import SAME_LOSS
from ..dynamics.stepping import SURVIVING
from ..dynamics.transient import Transient, simulation_of
from ..plans.plan import Plan, partition_of
from ..support.words import counted
from ..support.writing import plain

# Three cycles at 60 Hz: a slow breaker, or the error of the models.
NARROW_MARGIN = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Rescue:
    """What `rescue` returns.

    `alone` is the run without a split. `plans` holds the best few, each with its `transient`, by load lost
    and then by F; it is empty when no split is needed. `tried` plans were simulated, and all took `seconds`.
    `narrow` warns that no split is needed, but would be if the fault lasted 0.05 s longer.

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
        """Whether the grid fails unsplit. A piece that the fault itself cuts off does not count."""
        return main_piece_fails(self.alone)

    @property
    def helps(self) -> bool:
        """Whether the best plan loses less load than doing nothing."""
        return self.best is not None and loss(self.best) < self.alone.load_lost_mw - SAME_LOSS

    @property
    def latest_split(self) -> float | None:
        """The last second, to 0.01, up to which the best plan does as well. None unless it `helps`."""
        return self.best.latest_split if self.best else None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each of `plans`."""
        rows = [
            (
                len(plan.islands),
                len(partition_of(plan).opened),
                loss(plan),
                plan.transient.survives,
                partition_of(plan).score.F,
                plan.origin,
            )
            for plan in self.plans
            if plan.transient
        ]
        return pd.DataFrame(rows, columns=["islands", "lines", "lost_mw", "survives", "F", "origin"])

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types, with the best plan as in its file."""
        return plain(
            {
                "summary": repr(self),
                "needed": self.needed,
                "narrow": self.narrow,
                "helps": self.helps,
                "latest_split": self.latest_split,
                "alone": self.alone.to_dict(),
                "best": self.best and self.best.to_dict(),
                "plans": self.table,
                "tried": self.tried,
            }
        )

    def __repr__(self) -> str:
        if not self.needed:
            margin = f", but only just: the grid fails if the fault lasts {NARROW_MARGIN:g} s longer"
            return f"No split is needed{margin if self.narrow else ''}. {self.alone!r}"
        unsplit = f"Unsplit: {self.alone!r}"
        if not self.best or not self.best.transient or not self.helps:
            split_at, fails_at = self.alone.conditions["split_at"], self.alone.islands["fails_at"][0]
            late = f", as the split at {split_at:g} s comes too late" if fails_at <= split_at else ""
            return f"No split that was tried helps{late}. {unsplit}"
        lines, run = counted(len(partition_of(self.best).opened), "line"), self.best.transient
        return f"Open {lines} at {run.split_at:g} s, and by {self.latest_split:g} s at the latest. {run!r}\n{unsplit}"

    def _repr_html_(self) -> str:
        words = html.escape(repr(self)).replace("\n", "<br>")
        table = self.table.to_html(index=False, float_format="{:,.1f}".format) if self.plans else ""
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{words}</b>{table}</div>'


def loss(plan: Plan) -> float:
    return plan.transient.load_lost_mw if plan.transient else np.inf


def main_piece_fails(alone: Transient) -> bool:
    run = simulation_of(alone)
    return bool(run.islands["cause"][np.argmax(np.bincount(run.label))] != SURVIVING)
