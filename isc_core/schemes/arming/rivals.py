"""Other good boundaries. F does not see inertia or reactive power, so a slightly dearer one may stand better."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from itertools import chain, cycle, islice, zip_longest

import numpy as np

from ...method.problem import PROTECTED, Score
from ...method.refinement.refiner import Refiner
from ...planning.learning import Learner
from ...planning.over_states.scores import StateScores, scores_of
from ...planning.over_states.states_problem import StatesProblem
from ...planning.problem.settings import LARGEST_WEIGHT
from ...planning.protecting import SHARES
from ...planning.searching import Search
from ...support.arrays import digest, totals
from ...support.errors import InputError, NoValidPlan
from ...support.progress import Monitor
from .tuning import Tuning

WORTH_OF_F = 0.25  # against a MW lost in simulation, at a largest weight of 1
DEARER, DEARER_IF_NONE_STANDS = 0.35, 1.0  # the share by which a rival's F may exceed the plan's
# An island that fails in this share of the states, or more, makes its border dearer by this share of F.
OFTEN, PENALTY = 0.05, 0.4
HOPELESS = 0.4  # an island that fails in this share of the states is not tried again
ENOUGH_STANDING = 4
LARGER_SHARES = 4
MOST_BUSES = 1 / 3  # of the grid's, in a larger protected island


def try_rivals(own: Tuning, tried: Callable[[StateScores], Tuning], count: int, monitor: Monitor) -> list[Tuning]:
    """The next best of two searches in turn, which both learn where islands fail.

    One has the plan's weights. The other weighs S as the choice weighs the load that is lost, which follows S.
    """
    scores, pool = own.candidate.scores, own.candidate.context.pool
    problem, tunings = scores.problem, [own]
    for_c, for_d, for_s = problem.settings.weights
    for_loss = for_c, for_d, min(for_s + max(for_c, for_d, for_s) / WORTH_OF_F, LARGEST_WEIGHT)
    problems = problem.with_settings(weights=for_loss), problem
    learners = [
        Learner(each, first, monitor, varied=True) for each in problems if (first := _refiner(each, pool, monitor))
    ]
    cost = problem.score(scores.labels).F

    def standing() -> int:
        return sum(not each.failure_shares.any() for each in tunings)

    def is_cheap(score: Score) -> bool:
        return problem.weigh(score).F - cost <= (DEARER if standing() else DEARER_IF_NONE_STANDS) * abs(cost)

    def teach(tuning: Tuning) -> None:
        labels, shares = tuning.candidate.scores.labels, tuning.failure_shares
        trouble = tuning.trouble[problem.network.bus.rows]
        trouble *= (np.minimum(shares / OFTEN, 1) / np.maximum(totals(labels, trouble), 1e-9))[labels]
        for learner in learners:
            scale = PENALTY * abs(learner.problem.score(scores.labels).F)
            learner.learn(labels, scale * trouble, np.flatnonzero(shares >= HOPELESS))

    teach(own)
    for learner in islice(cycle(learners), count):
        monitor.report("Simulating other good boundaries", len(tunings) / (count + 1))
        if (labels := learner.next(is_cheap)) is not None:
            tunings.append(tried(scores_of(problem, labels)))
            teach(tunings[-1])
        if standing() >= ENOUGH_STANDING:
            break
    return tunings


def other_islands(own: StateScores, may_grow: bool, count: int, pool: Executor, monitor: Monitor) -> list[StateScores]:
    """Around the same protected buses: the best at each share in turn, of which the larger only if it `may_grow`."""
    problem = own.problem
    larger = [share for share in SHARES if share > problem.settings.shares[1] and may_grow][:LARGER_SHARES]
    problems = [problem, *(problem.with_settings(max_share=share) for share in larger)][: count + 1]
    most = max(MOST_BUSES, np.mean(own.labels == PROTECTED))
    found = []
    for done, each in enumerate(problems):
        monitor.report("Looking for other good islands", done / len(problems))
        if refiner := _refiner(each, pool, monitor):
            valid = [solution for solution in refiner.population if not solution.breach]
            # Only those that supply it about as well as the best.
            good = (
                refiner.full_labels(one)
                for one in valid
                if one.score.S_protected <= 2 * valid[0].score.S_protected + 1e-3
            )
            found.append([scores_of(each, labels) for labels in good if np.mean(labels == PROTECTED) <= most])
    distinct = {digest(own.labels): own}
    for scores in filter(None, chain(*zip_longest(*found))):
        distinct.setdefault(digest(scores.labels), scores)
    return list(distinct.values())[1 : count + 1]


def _refiner(problem: StatesProblem, pool: Executor, monitor: Monitor) -> Refiner | None:
    with suppress(InputError, NoValidPlan):
        return Search(problem.with_settings(refine=True, time_limit=None), pool, monitor.silent()).refiner
    return None
