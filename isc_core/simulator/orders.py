"""Operators' new set points, carried out on the models of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..grid.actions import SetPoints
from ..grid.model import BASE_MVA
from . import governors
from .fleet import FleetAtRest
from .stepping import Fleet


def change_set_points(fleet: Fleet, at_rest: FleetAtRest, changes: Mapping[int, SetPoints]) -> None:
    """`changes` are by unit of the network. A machine follows them through its exciter and its governor."""
    for unit, change in changes.items():
        for index in np.flatnonzero(at_rest.units == unit):
            fleet.exciters["reference"][index] += change.pu
            more = change.mw / BASE_MVA / fleet.machines["rating"][index]
            _change_output(fleet.governors.view(np.recarray)[index], at_rest.fleet.governors[index : index + 1], more)
        for index in np.flatnonzero(at_rest.source_units == unit):
            if fleet.sources["limit"][index] > 0:
                fleet.sources["rest"][index] += change.pu
                fleet.sources["power"][index] += complex(change.mw, change.mvar) / BASE_MVA


def _change_output(governor: Any, at_rest: np.ndarray, more: float) -> None:
    if not governor.kind:
        governor.output += more
    elif more:
        # Each model has its own scale for the reference: it is the one at which it would rest at the new output.
        restarted = at_rest.copy().view(np.recarray)[0]
        governors.STARTS[governor.kind](restarted, restarted.output + more)
        governor.reference, governor.scheduled = restarted.reference, restarted.scheduled
