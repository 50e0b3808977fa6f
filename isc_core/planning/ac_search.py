"""The search for a plan that passes in AC.

The estimates miss what AC finds: a voltage that cannot be held, or a pocket that loop flows starve. So the opened
lines nearest to the trouble are made as dear as it was, and the search runs again with those ties.
"""

import numpy as np
from scipy import sparse

from ..grid.fault import intact
from ..method.best_solutions import FINALISTS
from ..method.refinement.refiner import Refiner
from ..method.spectral.paths import nearest
from ..support.arrays import Floats, csr_parts, digest, symmetric, totals
from ..support.progress import Monitor
from .ac.check import bus_shedding
from .ac.post_event import PostEvent
from .plans.plan import Plan, checked_in_ac, found_plan, partition_of, ranking

FIRST_CHECKED = 3
# Further checks at effort 1: this many buses' worth, within these bounds; and more while no plan passes.
BUSES_CHECKED = 12_000
FEWEST_CHECKS, MOST_CHECKS = 4, 24
PERSISTENCE = 3
CYCLES = 48
STARTS = 8
# What an island's failure adds to the cost of the lines blamed for it, against F.
FAILURE = 0.15
# It stops when no plan can be better by more than this share of F.
NOTHING_TO_GAIN = 0.002


def search_in_ac(plans: list[Plan], first: Refiner | None, monitor: Monitor) -> list[Plan]:
    """The best of the plans checked, best first. Without refinement, only the given ones are tried."""
    problem = partition_of(plans[0]).problem
    more = np.clip(BUSES_CHECKED / problem.network.size, FEWEST_CHECKS, MOST_CHECKS) * problem.settings.ac_effort
    budget = FIRST_CHECKED + round(more)
    lessons = Lessons(plans[0])
    checked: list[Plan] = []
    plan: Plan | None = plans[0]
    while plan is not None:
        done = len(checked) / (len(checked) + 4), (len(checked) + 1) / (len(checked) + 5)
        checked.append(checked_in_ac(plan, monitor.part(*done), has_steps=False))
        lessons.learn(checked[-1])
        best = min(checked, key=_nearness)
        passes = best.verdict == "passed"
        monitor.report(f"Checked {len(checked)} in AC", done[1], plan if best is checked[-1] and passes else None)
        if len(checked) < min(FIRST_CHECKED, len(plans)):
            plan = plans[len(checked)]
        elif monitor.out_of_time or _is_enough(best, len(checked) / budget, lessons):
            break
        elif first:
            plan = _next(first, lessons, checked, monitor)
        else:
            plan = plans[len(checked)] if len(checked) < len(plans) else None
    finalists = [checked_in_ac(each, monitor.part(1, 1)) for each in sorted(checked, key=_nearness)[:FINALISTS]]
    return [_explained(each, len(checked)) for each in sorted(finalists, key=_nearness)]


def _is_enough(best: Plan, spent: float, lessons: "Lessons") -> bool:
    assert best.ac is not None
    if best.ac.solved:
        to_gain = best.metrics["F_ac"] - lessons.least_possible(best)
        return spent >= 1 or to_gain <= NOTHING_TO_GAIN * abs(best.metrics["F"])
    # A grid that does not solve whole seldom does in parts.
    return spent >= (1 if np.isnan(best.ac.intact_shed_mw) else PERSISTENCE)


def _nearness(plan: Plan) -> tuple[float, ...]:
    assert plan.ac is not None
    if plan.ac.solved:
        return 0, plan.metrics["F_ac"], *ranking(plan)
    return 1, plan.ac.islands["lacking_mva"].sum(), *ranking(plan)


def _explained(plan: Plan, count: int) -> Plan:
    if plan.verdict == "passed":
        return plan
    assert plan.ac is not None
    whole = " The unsplit grid does not solve within its limits either." if np.isnan(plan.ac.intact_shed_mw) else ""
    return plan.annotated(f"The search checked {count} plans in AC; a higher ac_effort checks more.{whole}")


class Lessons:
    """What opening each branch has been found to cost in AC, beyond the estimate."""

    def __init__(self, first: Plan) -> None:
        self.first = partition_of(first).score
        self.problem = partition_of(first).problem
        self.network = self.problem.network
        self.random = np.random.default_rng(self.problem.settings.seed)
        self._blames: list[Floats] = []  # for each plan checked; NaN for the branches that it leaves closed

    def ties(self) -> sparse.csr_array:
        """Blame is a guess, so it is read in three ways in turn: all of it, its mean, and one culprit alone."""
        blames = np.ma.masked_invalid(self._blames)
        reading = ("sum", "mean", "culprit")[len(blames) % 3]
        tolls = (blames.sum(axis=0) if reading == "sum" else blames.mean(axis=0)).filled(0)
        if reading == "culprit" and tolls.any():
            tolls[self.random.choice(len(tolls), p=tolls / tolls.sum())] = abs(self.first.F)
            tolls[tolls < tolls.max()] /= 4
        return self.problem.ties(tolls)

    def least_possible(self, plan: Plan) -> float:
        """About the lowest F with AC shedding: what the unsplit grid sheds is shed by nearly every plan."""
        assert plan.ac is not None
        beyond = max(np.nan_to_num(plan.ac.intact_shed_mw) - self.first.S, 0)
        return self.first.F + self.problem.settings.weights[2] * beyond

    def learn(self, plan: Plan) -> None:
        assert plan.ac is not None
        problem, ac, partition = self.problem, plan.ac, partition_of(plan)
        labels = partition.labels
        trouble = np.zeros(self.network.size)
        for bus in ac.islands["near_bus"].dropna():
            trouble[problem.positions((int(bus),), "")] += FAILURE * max(abs(self.first.F), 1e-6)
        # Only what an island sheds beyond its estimate, where it sheds it.
        shed = np.maximum(self._shed(partition.post_event) - self._shed(partition.unsplit), 0)
        total = totals(labels, shed)
        unforeseen = np.maximum(total - partition_of(plan).shedding, 0) / np.maximum(total, 1e-9)
        blame = self._nearest_lines(plan, trouble + problem.settings.weights[2] * shed * unforeseen[labels])
        self._blames.append(np.where(labels[self.network.from_bus] != labels[self.network.to_bus], blame, np.nan))

    def _shed(self, post_event: PostEvent) -> Floats:
        """By bus; 0 in an island that does not solve."""
        return np.nan_to_num(bus_shedding(intact(self.problem.grid), post_event, Monitor()))[self.network.bus.rows]

    def _nearest_lines(self, plan: Plan, trouble: Floats) -> Floats:
        """Each bus's trouble goes to the border bus of its island that is nearest, and to that one's opened lines."""
        network, labels, opened = self.network, partition_of(plan).labels, partition_of(plan).cut
        inside = np.flatnonzero(labels[network.from_bus] == labels[network.to_bus])
        ties = symmetric(
            network.size, network.from_bus[inside], network.to_bus[inside], np.abs(network.two_ports[1][inside])
        )
        starts, heads, strengths = csr_parts(ties)
        ends = np.concatenate([network.from_bus[opened], network.to_bus[opened]])
        border = nearest(starts, heads, 1 / strengths, np.unique(ends))
        carried = np.tile(np.abs(network.end_powers(network.voltage)[0][opened]) + 1e-3, 2)
        share = carried / totals(ends, carried)[ends]
        return totals(np.tile(opened, 2), totals(border, trouble, network.size)[ends] * share, len(network.from_bus))


def _next(first: Refiner, lessons: Lessons, checked: list[Plan], monitor: Monitor) -> Plan | None:
    """The plan not yet checked that promises most under the lessons so far."""
    problem = lessons.problem
    refiner = first.with_ties(lessons.ties(), len(checked), monitor.silent())
    known = sorted(first.population.passed, key=lambda each: each.score.F + refiner.bias(each.labels))
    for each in known[:STARTS]:
        refiner.adopt(first.full_labels(each), each.origin, each.score)
    refiner.run(CYCLES * problem.settings.effort * (1 if first.is_large else 2))
    first.population.passed += refiner.population.passed[STARTS:]
    seen = {digest(partition_of(plan).labels) for plan in checked}
    for each in sorted(
        refiner.population.passed + known[STARTS:], key=lambda each: each.score.F + refiner.bias(each.labels)
    ):
        plan = found_plan(problem, first.full_labels(each), "the search in AC")
        if digest(partition_of(plan).labels) not in seen and plan.valid:
            return plan
    return None
