"""What an island could do at the split, in order: from tripping many units, through nothing, to shedding much."""

from typing import NamedTuple

import numpy as np

from ...grid.actions import Actions
from ...planning.plans.arming import shedding
from ...planning.surplus import LEAST_REACH, MOST_STEPS, trip_steps
from ...support.arrays import FloatMatrix, Floats, Ints
from .candidates import Candidate

SHED_SIZES = (0.01, 0.02, 0.05, 0.1)  # the smallest is taken with which the steps reach far enough


class Steps(NamedTuple):
    """The matrices have a row for each state, and a column for each of the `actions`."""

    actions: list[Actions]
    shed_mw: FloatMatrix
    tripped_mw: FloatMatrix

    @property
    def eased_mw(self) -> FloatMatrix:
        """By how much each lowers the island's need of power."""
        return self.shed_mw - self.tripped_mw


def steps_of(candidate: Candidate, island: int, states: Ints) -> Steps:
    """Each adds to the one before it, counted from doing nothing."""
    scores, grid = candidate.scores, candidate.context.states.grid
    series, network = scores.series, scores.series.network
    imports, load = scores.imports[states, island], scores.loads[states, island]
    protected = series.load[states] @ (scores.problem.protected & (scores.labels == island))
    sheds = _shed_shares(imports, load - protected, protected)
    units = np.flatnonzero(scores.labels[network.gen_bus] == island)
    output = np.maximum(series.output[np.ix_(states, units)], 0)
    inertia = series.machines[states][:, units].mean(axis=0) * np.nan_to_num(network.gen.inertia[units], nan=1.0)
    trips = trip_steps(output, network.synchronous[units], inertia, np.maximum(-imports, 0), load.mean())[::-1]
    inside = candidate.island == island + 1
    is_protected = np.isin(np.arange(len(inside)), series.rows[scores.problem.protected])
    actions = [Actions.of(grid, units=network.gen.rows[units[tripped]]) for tripped in trips]
    actions += [Actions.of(grid, shed=shedding(inside, is_protected, *shares)) for shares in sheds]
    shed_mw = [other * (load - protected) + last * protected for other, last in [*[(0, 0)] * len(trips), *sheds]]
    tripped_mw = [output[:, tripped].sum(axis=1) for tripped in [*trips, *[[]] * len(sheds)]]
    return Steps(actions, np.column_stack(shed_mw), np.column_stack(tripped_mw))


def _shed_shares(imports: Floats, other: Floats, protected: Floats) -> list[tuple[float, float]]:
    """Round shares of the other load, and only after all of that, of the protected."""
    if other.any():
        shares = [(share, 0.0) for share in _round_shares((imports / np.maximum(other, 1e-9)).max())]
    else:
        shares = [(0.0, 0.0)]
    beyond = ((imports - other) / np.maximum(protected, 1e-9)).max()
    if protected.any() and beyond > 0:
        shares += [(float(other.any()), share) for share in _round_shares(beyond)[1:] if share < 1]
    return shares


def _round_shares(needed: float) -> list[float]:
    reach = float(np.clip(1.2 * needed, LEAST_REACH, 1))
    step = next(step for step in SHED_SIZES if step * MOST_STEPS >= reach)
    return [round(count * step, 6) for count in range(int(np.ceil(reach / step - 1e-9)) + 1)]
