"""A run's results, read from a plan file."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import pandas as pd

from ...grid.model import Grid
from ...simulator.transient import Transient
from ..plans.content import RUN_FIGURES
from .reading import fault_from, finding_from, with_nan

EVENT_TYPES = {"seconds": float, "kind": str, "name": str, "mw": float, "cause": str}


class StoredRun(Transient):
    """The file has all that a verdict needs. The curves and the rest are simulated `again` when first asked for."""

    def __init__(self, grid: Grid, stored: Mapping[str, Any], again: Callable[[], Any]) -> None:
        self._stored, self._again = stored, cache(again)
        # These fill the cached properties that would work them out.
        vars(self).update({name: kind(stored[name]) for name, kind in RUN_FIGURES.items()})
        self.grid, self.fault = grid, fault_from(stored["fault"])
        self.split_at = None if stored["split_at"] is None else float(stored["split_at"])
        self.findings = list(map(finding_from, stored["findings"]))
        self.islands = pd.DataFrame(map(with_nan, stored["islands"]))
        self.events = pd.DataFrame(stored["events"], columns=list(EVENT_TYPES)).astype(EVENT_TYPES)
        if self.split_at is None:
            self.alone = self
        elif stored["alone"]:
            self.alone = StoredRun(grid, stored["alone"], lambda: self._again().alone)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._again(), name)

    def to_dict(self) -> dict[str, Any]:
        return dict(self._stored)
