"""The ways in which a real event may differ from the one that was stated."""

from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import pandas as pd

from ..grid.fault import Fault
from .conditions import CURRENT, Conditions


class Variation(NamedTuple):
    name: str
    longer: float = 0.0
    later: float = 0.0
    loads: str = ""
    inertia: float = 1.0

    @property
    def only_delays_the_action(self) -> bool:
        """Then a run without a plan is the one as stated."""
        return not self.longer and not self.loads and self.inertia == 1

    def applied(self, fault: Fault, conditions: Conditions) -> tuple[Fault, Conditions]:
        """The opening of the fault's lines sets the action off, so a longer fault delays it too."""
        split_at = min(round(conditions.split_at + self.longer + self.later, 6), conditions.end - 1e-6)
        fault = replace(fault, clear=min(fault.clear + self.longer, conditions.end))
        return fault, replace(conditions, split_at=split_at, loads=self.loads or conditions.loads)


VARIATIONS = (
    Variation("as stated"),
    Variation("the fault 0.02 s longer", longer=0.02),
    Variation("the action 0.05 s late", later=0.05),
    Variation("loads as currents", loads=CURRENT),
    Variation("10% less inertia", inertia=0.9),
)


class Margins(NamedTuple):
    """A scheme's losses in the run: in each of the variations, and if it acts after the same trip with no fault."""

    alone_mw: tuple[float, ...]
    plan_mw: tuple[float, ...]
    needless_mw: float

    @property
    def means(self) -> tuple[float, float]:
        """With the plan, and without."""
        return fmean(self.plan_mw), fmean(self.alone_mw)

    @property
    def table(self) -> pd.DataFrame:
        names = pd.Index([variation.name for variation in VARIATIONS], name="variation")
        return pd.DataFrame({"alone_mw": self.alone_mw, "plan_mw": self.plan_mw}, names, dtype=float)
