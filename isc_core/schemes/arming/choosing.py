"""Which boundary to arm: all are screened in a few states, and the best few are tuned in all."""

from contextlib import suppress

import numpy as np

from ...method.problem import PROTECTED
from ...planning.islands.trigger import Trigger
from ...planning.over_states.scores import StateScores
from ...support.arrays import Ints
from ...support.errors import InputError
from ...support.progress import Monitor
from .frequency import FrequencySettings, telling_collapse
from .rivals import WORTH_OF_F, other_islands, try_rivals
from .trials import Bench, Boundary
from .tuning import Tuning

ROUNDS = 5
QUICK_BUSES = 1000  # a run of fewer takes no time to speak of
# Boundaries are ranked by the MW that they lose in simulation, plus a share of F. The plan's own gets a discount.
WORTH_IF_PROTECTING, OWN_DISCOUNT = 0.1, 0.95
FINALISTS, FEWEST_SCREENED = 3, 8
OUT_OF_REACH = 3  # tuning does not make up for being this many times worse


def _screened(boundary: Boundary, states: Ints) -> Tuning:
    """With a first table, in a quarter of the states."""
    some = states[: max(len(states) // 4, FEWEST_SCREENED)]
    return Tuning(boundary, some).improve(1, boundary.bench.monitor.silent(), "")


def boundaries_tried(
    bench: Bench, own: StateScores, trigger: Trigger | None, rivals: int, states: Ints, monitor: Monitor
) -> list[Tuning]:
    def tried(scores: StateScores) -> Tuning:
        return _screened(Boundary(bench, scores, trigger), states)

    monitor.report("Simulating the boundary", 0)
    return try_rivals(tried(own), tried, rivals, bench.pool, monitor) if rivals else [tried(own)]


def islands_tried(
    bench: Bench, own: StateScores, may_grow: bool, rivals: int, states: Ints, monitor: Monitor
) -> list[Tuning]:
    islands = [own, *(other_islands(own, may_grow, rivals, bench.pool, monitor.part(0, 0.2)) if rivals else [])]
    if bench.collapse is not None:
        bench.collapse = telling_collapse(Boundary(bench, own), states, monitor.part(0.2, 0.2))
    settings = FrequencySettings(Boundary(bench, own), states, monitor.part(0.2, 0.7))
    tunings = []
    for done, scores in enumerate(islands):
        monitor.report("Simulating the islands", 0.7 + 0.3 * done / len(islands))
        with suppress(InputError):  # it leaves no generation outside to lose
            tunings.append(_screened(Boundary(bench, scores, settings.trigger(scores)), states))
    return tunings


def best_tuned(tunings: list[Tuning], states: Ints, monitor: Monitor) -> Tuning:
    """The first is the plan's own. The best few are tuned in all the states."""
    own = tunings[0].boundary

    def merit(tuning: Tuning) -> float:
        scores = tuning.boundary.scores
        cost = scores.problem.score(scores.labels).F / max(*scores.problem.settings.weights, 1e-9)
        factor = OWN_DISCOUNT if tuning.boundary is own else 1.0
        if not scores.problem.options.protects:
            return factor * (tuning.cost + WORTH_OF_F * cost)
        buses = np.count_nonzero(scores.labels == PROTECTED)  # it should be as small as will stand
        return factor * np.sqrt(buses) * (tuning.cost + WORTH_IF_PROTECTING * cost)

    size = own.scores.problem.network.size
    rounds = ROUNDS * (2 if len(states) * size < QUICK_BUSES else 1)
    finalists = sorted(tunings, key=merit)[: FINALISTS if size < QUICK_BUSES else 1]
    finalists = [each for each in finalists if merit(each) <= OUT_OF_REACH * merit(finalists[0])] or finalists[:1]
    for done, tuning in enumerate(finalists):
        finalists[done] = tuning if len(tuning.states) == len(states) else Tuning(tuning.boundary, states)
        share = monitor.part(done / len(finalists), (done + 1) / len(finalists))
        finalists[done].improve(rounds, share, "Choosing the bands")
    return min(finalists, key=merit)
