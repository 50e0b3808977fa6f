"""Which boundary to arm: all are screened in a few states, and the best is tuned in all."""

from dataclasses import replace

import numpy as np

from ...method.problem import PROTECTED
from ...planning.over_states.scores import StateScores
from ...support.arrays import Ints
from ...support.progress import Monitor
from .candidates import Candidate
from .frequency import as_late_as_will_do, telling_collapse, with_frequency_trigger
from .rivals import WORTH_OF_F, other_islands, try_rivals
from .tuning import Tuning

ROUNDS = 5
QUICK_BUSES = 1000  # a run of fewer takes no time to speak of
# Boundaries are ranked by the MW that they lose in simulation, plus a share of F. The plan's own gets a discount.
WORTH_IF_PROTECTING, OWN_DISCOUNT = 0.1, 0.95
FEWEST_SCREENED = 8


def best_boundary(own: Candidate, rivals: int, states: Ints, monitor: Monitor) -> Tuning:
    """Its own or a rival, with its tables."""

    def screened(scores: StateScores) -> Tuning:
        return _screened(replace(own, scores=scores), states, monitor)

    if not rivals:
        return _tuned(Tuning(own, states), monitor)
    monitor.report("Simulating the boundary", 0)
    tunings = try_rivals(screened(own.scores), screened, rivals, monitor.part(0, 0.7))
    return _tuned(Tuning(_best(tunings, own, monitor), states), monitor.part(0.7, 1))


def best_island(own: Candidate, may_grow: bool, rivals: int, states: Ints, monitor: Monitor) -> Tuning:
    """The same around protected load, with the frequency that sets it off."""
    others = other_islands(own.scores, may_grow, rivals, own.context.pool, monitor.part(0, 0.1)) if rivals else []
    if others:
        candidates = [own, *(replace(own, scores=scores) for scores in others)]
        insides = [each.island == PROTECTED + 1 for each in candidates]
        event = {"first": insides[0], "spares": np.any(insides, axis=0)}
        some = _some(states)
        collapse = telling_collapse(replace(own, **event), some, monitor.silent()).collapse
        tunings = []
        for done, each in enumerate(candidates):
            monitor.report("Simulating the islands", 0.1 + 0.4 * done / len(candidates))
            each = with_frequency_trigger(replace(each, collapse=collapse, **event), some, monitor.silent())
            tunings.append(_screened(each, states, monitor))
        own = replace(own, scores=_best(tunings, own, monitor).scores)
    own = with_frequency_trigger(telling_collapse(own, states, monitor.part(0.5, 0.5)), states, monitor.part(0.5, 0.7))
    return as_late_as_will_do(_tuned(Tuning(own, states), monitor.part(0.7, 1)), monitor.part(1, 1))


def _some(states: Ints) -> Ints:
    return states[: max(len(states) // 3, FEWEST_SCREENED)]


def _screened(candidate: Candidate, states: Ints, monitor: Monitor) -> Tuning:
    """With a first table, in a third of the states."""
    return Tuning(candidate, _some(states)).improve(1, monitor.silent(), "")


def _best(tunings: list[Tuning], own: Candidate, monitor: Monitor) -> Candidate:
    """The AC check can only add to a cost, so they are checked until the best is one that was."""
    checked: list[Tuning] = []
    while (best := min(tunings, key=lambda each: _merit(each, own))) not in checked:
        checked.append(best.checked_in_ac(monitor.silent()))
    return best.candidate


def _tuned(tuning: Tuning, monitor: Monitor) -> Tuning:
    is_quick = len(tuning.states) * tuning.candidate.scores.problem.network.size < QUICK_BUSES
    return tuning.improve(ROUNDS * (2 if is_quick else 1), monitor, "Choosing the bands")


def _merit(tuning: Tuning, own: Candidate) -> float:
    scores = tuning.candidate.scores
    cost = scores.problem.score(scores.labels).F / max(*scores.problem.settings.weights, 1e-9)
    factor = OWN_DISCOUNT if scores is own.scores else 1.0
    if not scores.problem.options.protects:
        return factor * (tuning.cost + WORTH_OF_F * cost)
    # It should be as small as will stand, but no failure counts for less in a small one.
    buses = np.count_nonzero(scores.labels == PROTECTED)
    return factor * (tuning.cost + np.sqrt(buses) * WORTH_IF_PROTECTING * cost)
