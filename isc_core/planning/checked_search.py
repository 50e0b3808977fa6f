"""The search for the plan with the lowest F among those that pass their checks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..method.best_solutions import FINALISTS
from ..method.problem import Score
from ..method.refinement.refiner import Refiner
from ..simulator.criteria import FAILS, RELAY_TRIP, held_against
from ..support.arrays import Floats, Ints, totals
from ..support.findings import BREACH, CAUTION, finding
from ..support.progress import Monitor
from ..support.words import counted
from .ac.check import bus_shedding
from .ac.post_event import after_actions
from .learning import Learner
from .plans.plan import Plan, found_plan
from .problem.conflicts import advice
from .problem.settings import called
from .surplus import with_trips

# Checks at effort 1: this many buses' worth, within these bounds. So many times more while none passes, or if most
# are only screened.
BUSES_CHECKED, FEWEST_CHECKS, MOST_CHECKS = 12_000, 4, 24
PERSISTENCE = 3
FIRST_CHECKED = 3  # an estimate can be too high, so a runner-up may shed less in AC
# What an island's failure adds to the cost of the lines blamed for it, against F.
FAILURE = 0.15
# It stops when no plan can be better by more than this share of F.
NOTHING_TO_GAIN = 0.002
TOO_SOON_FOR_ORDERS = (FAILS, RELAY_TRIP)
ORIGIN = "the search for a plan that passes its checks"


@dataclass(frozen=True)
class Goal:
    """Whether plans are `simulated` besides their AC check, and ranked by F with the `ac_shedding`."""

    simulated: bool
    ac_shedding: bool
    keywords: Mapping[str, Any]
    known: list[Plan]  # what `made_viable` has given, at any weights

    def checked(self, plan: Plan, monitor: Monitor, ac: bool = True) -> Plan:
        for each in self.known:
            if (each.ac is not None) == ac and np.array_equal(each.labels, plan.labels):
                return replace(each, problem=plan.problem, origin=plan.origin)
        self.known.append(found := made_viable(plan, monitor, ac))
        return found

    def cost(self, plan: Plan) -> float:
        return plan.metrics["F_ac" if self.ac_shedding else "F"]

    def nearness(self, plan: Plan) -> tuple[float, ...]:
        """Those that pass by their cost. The others by the load that they lose, or else the power that they lack."""
        if plan.verdict == "passed":
            return 0, self.cost(plan), *plan.rank
        if plan.transient:
            return 1, not plan.transient.survives, not plan.checks.get("AC"), plan.transient.load_lost_mw, *plan.rank
        assert plan.ac is not None
        return 1, plan.ac.islands["lacking_mva"].sum(), *plan.rank


def made_viable(plan: Plan, monitor: Monitor, ac: bool = True) -> Plan:
    """Checked from calm, with generator trips for any island that only its surplus keeps from being viable."""
    checked = plan.assessed(None, monitor, ac=ac)
    if checked.viable is False and (tripping := with_trips(checked, None, monitor)):
        tripping = tripping.assessed(None, monitor.silent(), ac=ac)
        if len(trouble_of(tripping)[1]) < len(trouble_of(checked)[1]):
            return tripping.annotated(finding("trips added", cause=checked.assessment.cause))
    return checked


def _screened(plan: Plan, goal: Goal, monitor: Monitor) -> Plan:
    """A run with the estimated shedding costs far less than the AC check, and shows what no order could mend."""
    quick = goal.checked(plan, monitor.silent(), ac=False)
    is_beyond_mending = any(each.severity == BREACH and each.kind in TOO_SOON_FOR_ORDERS for each in quick.findings)
    return quick if is_beyond_mending else goal.checked(plan, monitor)


def checked_search(plans: list[Plan], first: Refiner | None, goal: Goal, monitor: Monitor) -> tuple[list[Plan], Plan]:
    """The best of the plans checked, best first; and the first of the given ones, checked."""
    checked: list[Plan] = []
    # Without refinement there is nothing to search with, and only the given ones are tried.
    for plan in _candidates(plans[0], Learner(plans[0].problem, first, monitor), checked, goal) if first else plans:
        done = len(checked) / (len(checked) + 4), (len(checked) + 1) / (len(checked) + 5)
        plan, share = plan.under(None, goal.keywords), monitor.part(*done)
        if goal.simulated:
            checked.append(_screened(plan, goal, share) if checked else goal.checked(plan, share))
        else:
            checked.append(plan.assessed(None, share, simulated=False, has_steps=False))
        has_passed = checked[-1].verdict == "passed"
        is_news = len(checked) == 1 or (has_passed and min(checked, key=goal.nearness) is checked[-1])
        monitor.report(f"Checked {counted(len(checked), 'plan')}", done[1], checked[-1] if is_news else None)
        if monitor.out_of_time or (has_passed and not first and not goal.ac_shedding):
            break
    earlier = [replace(each, problem=plans[0].problem) for each in goal.known if each.viable]
    distinct = {each.labels.tobytes(): each for each in [*earlier, *checked]}
    finalists = sorted(distinct.values(), key=goal.nearness)[:FINALISTS]
    finalists = [each for each in finalists if each.verdict == "passed"] or finalists[:1]
    finalists = [each.assessed(None, monitor.part(1, 1), simulated=goal.simulated) for each in finalists]
    finalists = [replace(each, cut_short=each.cut_short or monitor.out_of_time) for each in finalists]
    return [_explained(each, checked) for each in finalists], checked[0]


def _candidates(lowest: Plan, learner: Learner, checked: list[Plan], goal: Goal) -> Iterator[Plan]:
    """Each is drawn in the light of those that were `checked` so far."""
    problem = lowest.problem
    budget = np.clip(BUSES_CHECKED / problem.network.size, FEWEST_CHECKS, MOST_CHECKS) * problem.settings.ac_effort

    def is_cheap(score: Score) -> bool:
        return below > score.F

    yield lowest
    while True:
        best = min(checked, key=goal.nearness)
        has_passed, below = best.verdict == "passed", np.inf
        if has_passed and (len(checked) >= FIRST_CHECKED or not goal.ac_shedding):
            assert best.ac is not None
            # What the unsplit grid sheds in AC is shed by nearly every plan.
            unavoidable = max(np.nan_to_num(best.ac.intact_shed_mw) - lowest.score.S, 0)
            certain = lowest.settings.weights[2] * unavoidable if goal.ac_shedding else 0
            below = goal.cost(best) - certain - NOTHING_TO_GAIN * abs(best.score.F)
        is_screening = goal.simulated and not goal.ac_shedding  # when most checks are cheap
        is_worth_more = (is_screening or not has_passed) and (goal.simulated or not _is_hopeless(checked[0]))
        most = budget * PERSISTENCE if is_worth_more else budget
        if below <= lowest.score.F or len(checked) > most:
            return
        _teach(learner, checked[-1], goal, lowest.score.F)
        # A penalty is only a guess, so every other plan is simply the cheapest that is not ruled out.
        labels = learner.cheapest(is_cheap) if len(checked) % 2 else None
        if (labels := learner.next(is_cheap) if labels is None else labels) is None:
            return
        yield found_plan(problem, labels, ORIGIN)


def _is_hopeless(plan: Plan) -> bool:
    """A grid that does not solve whole seldom does in parts."""
    return plan.ac is not None and bool(np.isnan(plan.ac.intact_shed_mw))


def _explained(plan: Plan, checked: list[Plan]) -> Plan:
    lowest = checked[0]
    if plan.verdict != "passed":
        hints = ["The unsplit grid does not solve within its limits either."] if _is_hopeless(lowest) else []
        hints += [advice(plan.problem), f"Raising {called('ac_effort')} checks more plans."]
        return plan.annotated(finding("none viable", CAUTION, count=len(checked), advice=" ".join(hints)))
    if lowest.verdict == "passed" or lowest.score.F - 1e-9 * abs(lowest.score.F) > plan.score.F:
        return plan
    price = plan.score.F / lowest.score.F - 1 if lowest.score.F > 0 else 0.0
    return plan.annotated(finding("passed over", lowest=lowest.score.F, cause=lowest.assessment.cause, price=price))


def _teach(learner: Learner, plan: Plan, goal: Goal, scale: float) -> None:
    trouble, failed = trouble_of(plan)
    trouble = FAILURE * max(abs(scale), 1e-6) * trouble
    if goal.ac_shedding:
        trouble += plan.settings.weights[2] * _unforeseen_shedding(plan)
    learner.learn(plan.labels, trouble, failed)


def trouble_of(plan: Plan) -> tuple[Floats, Ints]:
    """By bus, each failing island's one unit of trouble, on the buses that break a criterion; and those islands."""
    problem, labels = plan.problem, plan.labels
    is_troubled = np.zeros(problem.network.size, dtype=bool)
    if plan.ac:
        is_troubled[problem.positions(tuple(map(int, plan.ac.islands["near_bus"].dropna())), "")] = True
    if plan.transient:
        for buses in held_against(plan.transient.simulation, None).values():
            is_troubled |= buses
    count = totals(labels, is_troubled)
    return is_troubled / np.maximum(count, 1)[labels], np.flatnonzero(count)


def _unforeseen_shedding(plan: Plan) -> Floats:
    """By bus: what an island sheds in AC beyond its estimate, and beyond what the unsplit grid sheds there."""
    grid, labels = plan.grid, plan.labels
    split, whole = (
        np.nan_to_num(
            bus_shedding(grid, after_actions(grid, actions, plan.island > 0, plan.protected, plan.ramp), Monitor())
        )
        for actions in (plan.given_actions(grid), None)
    )
    shed = np.maximum(split - whole, 0)[plan.problem.network.bus.rows]
    total = totals(labels, shed)
    return shed * (np.maximum(total - plan.shedding, 0) / np.maximum(total, 1e-9))[labels]
