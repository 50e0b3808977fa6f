"""What an island could do at the split, in order: from tripping many units, through nothing, to shedding much."""

from typing import NamedTuple

import numpy as np

from ...grid.disturbance import generator_name
from ...planning.islands.arming import Relief
from ...planning.over_states.scores import StateScores
from ...planning.problem.coupling import synchronous
from ...support.arrays import FloatMatrix, Floats, Ints

SHED_STEPS = (0.01, 0.02, 0.05, 0.1)  # the smallest is taken with which the rungs reach far enough
MOST_RUNGS = 10  # each way
LEAST_TRIP, LEAST_REACH = 0.02, 0.1  # shares of the island's load


class Ladder(NamedTuple):
    """The matrices have a row for each state, and a column for each of the `reliefs`."""

    reliefs: list[Relief]
    shed_mw: FloatMatrix
    tripped_mw: FloatMatrix

    @property
    def relief_mw(self) -> FloatMatrix:
        """By how much each lowers the island's need of power."""
        return self.shed_mw - self.tripped_mw


def ladder_of(scores: StateScores, island: int, states: Ints) -> Ladder:
    """Each rung adds to the one before it, counted from doing nothing."""
    series, problem = scores.series, scores.problem
    imports, load = scores.imports[states, island], scores.loads[states, island]
    protected = series.load[states] @ (problem.protected & (scores.labels == island))
    sheds = _shed_shares(imports, load - protected, protected)

    network = series.network
    units = np.flatnonzero(scores.labels[network.gen_bus] == island)
    output = np.maximum(series.output[np.ix_(states, units)], 0)
    inertia = series.machines[states][:, units].mean(axis=0) * np.nan_to_num(network.gen.inertia[units], nan=1.0)
    is_machine = synchronous(network)[units]
    trips = _units_to_trip(output, is_machine, inertia, np.maximum(-imports, 0), load.mean())[::-1]
    names = [generator_name(network.grid, row) for row in network.gen.rows[units]]

    reliefs = [Relief(trips=tuple(names[unit] for unit in tripped)) for tripped in trips]
    reliefs += [Relief(*shares) for shares in sheds]
    shed_mw = [each.shed * (load - protected) + each.shed_protected * protected for each in reliefs]
    tripped_mw = [output[:, tripped].sum(axis=1) for tripped in [*trips, *[[]] * len(sheds)]]
    return Ladder(reliefs, np.column_stack(shed_mw), np.column_stack(tripped_mw))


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
    step = next(step for step in SHED_STEPS if step * MOST_RUNGS >= reach)
    return [round(rung * step, 6) for rung in range(int(np.ceil(reach / step - 1e-9)) + 1)]


def _units_to_trip(
    output: FloatMatrix, is_machine: np.ndarray, inertia: Floats, exports: Floats, load: float
) -> list[list[int]]:
    """Growing lists of units that run when the island exports. Inverters go first, since they take no inertia along."""
    weights = exports + 0.01 * load + 1e-9
    usual = weights @ output / weights.sum()
    reach = max(1.2 * exports.max(), LEAST_REACH * load)
    step = max(reach / (MOST_RUNGS - 2), LEAST_TRIP * load)
    is_free = usual > step / 10
    if is_machine.any():
        is_free[np.argmax(inertia)] = False

    lists: list[list[int]] = []
    tripped: list[int] = []
    while len(lists) < MOST_RUNGS and usual[tripped].sum() < reach and is_free.any():
        wanted = usual[tripped].sum() + step
        while usual[tripped].sum() < wanted - step / 3 and is_free.any():
            fits = is_free & (usual <= 2 * (wanted - usual[tripped].sum()))
            choice = fits & ~is_machine if (fits & ~is_machine).any() else fits
            unit = np.argmax(usual * choice) if choice.any() else np.argmin(np.where(is_free, usual, np.inf))
            is_free[unit] = False
            tripped = [*tripped, int(unit)]
        lists.append(tripped)
    return lists
