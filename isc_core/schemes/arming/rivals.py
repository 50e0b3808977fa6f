"""Other good boundaries. F does not see inertia or reactive power, so a slightly dearer one may stand better."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from itertools import chain, cycle, zip_longest

import numpy as np
from scipy import sparse

from ...method.problem import PROTECTED
from ...method.refinement.refiner import Refiner
from ...planning.over_states.scores import StateScores, scores_of
from ...planning.over_states.states_problem import StatesProblem
from ...planning.problem.settings import LARGEST_WEIGHT
from ...planning.protecting import SHARES
from ...planning.searching import Search
from ...support.arrays import Ints, digest
from ...support.errors import InputError, NoValidPlan
from ...support.progress import Monitor
from .tuning import Tuning

WORTH_OF_F = 0.25  # against a MW lost in simulation, at a largest weight of 1
DEARER = 1.35  # the most that a rival's F may be, against the plan's
# An island that fails in this share of the states, or more, makes its border dearer by this share of F.
OFTEN, TOLL = 0.05, 0.4
CYCLES = 96
AT_ONCE, ENOUGH_STANDING = 2, 5
LARGER_SHARES = 4
MOST_BUSES = 1 / 3  # of the grid's, in a larger protected island


def try_rivals(
    own: Tuning, tried: Callable[[StateScores], Tuning], count: int, pool: Executor, monitor: Monitor
) -> list[Tuning]:
    """The next best of two searches in turn. While islands fail, both run again with their borders made dear.

    One has the plan's weights. The other weighs S as the choice weighs the load that is lost, which follows S.
    """
    scores = own.boundary.scores
    problem, tunings = scores.problem, [own]
    for_c, for_d, for_s = problem.settings.weights
    thrifty = for_c, for_d, min(for_s + max(for_c, for_d, for_s) / WORTH_OF_F, LARGEST_WEIGHT)
    searches = [_refiner(each, pool, monitor) for each in (problem.with_settings(weights=thrifty), problem)]
    firsts = [search for search in searches if search]
    cost = problem.score(scores.labels).F

    def is_new(labels: Ints) -> bool:
        is_cheap = problem.score(labels).F - cost <= (DEARER - 1) * abs(cost)
        return is_cheap and not any(np.array_equal(labels, each.boundary.scores.labels) for each in tunings)

    for turn, first in zip(range(count), cycle(firsts), strict=False):
        refiner = first
        if turn >= len(firsts):
            scale = abs(first.problem.score(scores.labels).F)
            refiner = first.with_ties(_tolls(tunings, scale), turn, monitor.silent())
            refiner.run(CYCLES)
        for labels in [*filter(is_new, _good_labels(refiner))][: min(AT_ONCE, count + 1 - len(tunings))]:
            monitor.report("Simulating other good boundaries", len(tunings) / (count + 1))
            tunings.append(tried(scores_of(problem, labels)))
        if len(tunings) > count or sum(not each.failure_shares.any() for each in tunings) >= ENOUGH_STANDING:
            break
    return tunings


def _tolls(tunings: list[Tuning], cost: float) -> sparse.csr_array:
    """Each line's mean blame, over the boundaries that open it."""
    problem = tunings[0].boundary.scores.problem
    network = problem.network
    blames = np.full((len(tunings), len(network.from_bus)), np.nan)
    for blame, tuning in zip(blames, tunings, strict=True):
        labels = tuning.boundary.scores.labels
        opened = problem.opened(labels)
        blame[opened] = 0
        for island, share in enumerate(tuning.failure_shares):
            border = opened[(labels[network.from_bus[opened]] == island) | (labels[network.to_bus[opened]] == island)]
            blame[border] += TOLL * cost * min(share / OFTEN, 1) / len(border)
    return problem.ties(np.ma.masked_invalid(blames).mean(axis=0).filled(0))


def other_islands(own: StateScores, may_grow: bool, count: int, pool: Executor, monitor: Monitor) -> list[StateScores]:
    """Around the same protected buses: the best at each share in turn, of which the larger only if it `may_grow`."""
    problem = own.problem
    larger = [share for share in SHARES if share > problem.settings.shares[1] and may_grow][:LARGER_SHARES]
    problems = [problem, *(problem.with_settings(max_share=share) for share in larger)][: count + 1]
    most = max(MOST_BUSES, np.mean(own.labels == PROTECTED))
    found = []
    for done, each in enumerate(problems):
        monitor.report("Looking for other good islands", done / len(problems))
        refiner = _refiner(each, pool, monitor)
        good = [labels for labels in _good_labels(refiner) if np.mean(labels == PROTECTED) <= most] if refiner else []
        found.append([scores_of(each, labels) for labels in good])
    distinct = {digest(own.labels): own}
    for scores in filter(None, chain(*zip_longest(*found))):
        distinct.setdefault(digest(scores.labels), scores)
    return list(distinct.values())[1 : count + 1]


def _refiner(problem: StatesProblem, pool: Executor, monitor: Monitor) -> Refiner | None:
    with suppress(InputError, NoValidPlan):
        return Search(problem.with_settings(refine=True, time_limit=None), pool, monitor.silent()).refiner
    return None


def _good_labels(refiner: Refiner) -> Iterator[Ints]:
    """Best first. Of a protected island, only those that supply it about as well as the best."""
    valid = [each for each in refiner.population if not each.breach]
    for each in valid:
        if each.score.S_protected <= 2 * valid[0].score.S_protected + 1e-3:
            yield refiner.problem.numbered(refiner.full_labels(each))
