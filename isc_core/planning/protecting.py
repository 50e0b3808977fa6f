"""The search for one island around loads that must stay on. It is the usual one, at the smallest share that will do."""

from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from ..support.errors import InputError, NoValidPlan
from ..support.findings import DOUBT, finding
from ..support.progress import Monitor
from .assessing.assessment import NOTHING_MW
from .over_states.scores import scores_of
from .over_states.states_problem import StatesProblem
from .plans.plan import Plan
from .problem.grid_problem import GridProblem
from .searching import Search

# Of the volume. An island above a third is tried only if no smaller one is valid.
SHARES = (
    0.002,
    0.003,
    0.005,
    0.007,
    0.01,
    0.015,
    0.02,
    0.03,
    0.04,
    0.05,
    0.07,
    0.1,
    0.125,
    0.15,
    0.2,
    0.25,
    0.3,
    1 / 3,
)
LAST_RESORTS = (0.5, 0.75, 1.0)
PROBING_EFFORT = 0.15
# A larger island is not worth it if it lacks less by under this share.
AS_GOOD = 0.1
BREAKER = 0.1  # what one costs, as a share of the protected load
HARD_ROUNDS, HARD_AT_ONCE = 3, 4


def search_protecting(problem: GridProblem, has_line_cost: bool, pool: Executor, monitor: Monitor) -> Search:
    notes = []
    if not has_line_cost:
        line_cost = float(f"{BREAKER * max(problem.settings.weights) * protected_mw(problem):.1g}")
        problem = problem.with_settings(line_cost=line_cost)
        notes.append(finding("chosen line cost", cost=line_cost))
    if problem.settings.max_share is None:
        problem = _at_smallest_share(problem, pool, monitor.part(0, 0.5))
        notes.append(finding("chosen share", share=problem.settings.shares[1]))
    search = _with_hard_states(problem, pool, monitor.part(0.5, 1))
    search.plans = [with_what_it_lacks(plan.annotated(*notes)) for plan in search.plans]
    return search


def protected_mw(problem: GridProblem) -> float:
    balance = problem.essential.balance
    return float(balance.load.sum(axis=0) @ balance.chances)


def _at_smallest_share(problem: GridProblem, pool: Executor, monitor: Monitor) -> GridProblem:
    effort = problem.settings.effort

    def lacking(share: float) -> float:
        monitor.report(f"Trying an island of up to {share:.1%}", 0.5)
        probe = problem.with_settings(max_share=share, effort=max(PROBING_EFFORT * effort, 0.01))
        with suppress(InputError, NoValidPlan):
            return _seen_lacking(Search(probe, pool, monitor.silent()).plans[0])
        return np.inf

    if np.isinf(least := lacking(SHARES[-1])):
        share = next((share for share in LAST_RESORTS if np.isfinite(lacking(share))), LAST_RESORTS[-1])
        return problem.with_settings(max_share=share)
    too_small, enough = -1, len(SHARES) - 1
    while enough - too_small > 1:
        middle = (too_small + enough) // 2
        if lacking(SHARES[middle]) <= (1 + AS_GOOD) * least + NOTHING_MW:
            enough = middle
        else:
            too_small = middle
    # One step more leaves room to open fewer lines.
    return problem.with_settings(max_share=SHARES[min(enough + 1, len(SHARES) - 1)])


def _seen_lacking(plan: Plan) -> float:
    problem, labels = plan.problem, plan.labels
    score = scores_of(problem, labels).seen_score if isinstance(problem, StatesProblem) else plan.score
    return score.S_protected


def _with_hard_states(problem: GridProblem, pool: Executor, monitor: Monitor) -> Search:
    """Typical states steer, but the island must do in the worst ones too. So those that it fails join them."""
    best = last = Search(problem, pool, monitor.part(0, 0.4))
    for turn in range(HARD_ROUNDS):
        if not isinstance(problem, StatesProblem) or len(problem.full.balance.chances) >= len(problem.series):
            break
        lacking = scores_of(problem, last.plans[0].labels).protected_shedding * ~problem.is_held_back
        lacking[list(problem.hard)] = 0
        worst = [state for state in np.argsort(-lacking)[:HARD_AT_ONCE].tolist() if lacking[state] > NOTHING_MW]
        if not worst or monitor.out_of_time:
            break
        problem = StatesProblem(problem.grid, problem.settings, problem.states, monitor, (*problem.hard, *worst))
        last = Search(problem, pool, monitor.part(0.4 + 0.2 * turn, 0.6 + 0.2 * turn))
        best = min(best, last, key=lambda search: _seen_lacking(search.plans[0]))
    return best


def with_what_it_lacks(plan: Plan) -> Plan:
    """Says what is lacking, where the island cannot supply all the protected load."""
    share, table = plan.settings.shares[1], plan.state_table
    if plan.score.S_protected <= NOTHING_MW:
        return plan
    if table is None:
        return plan.annotated(finding("lacks generation", DOUBT, share=share, mw=plan.score.S_protected))
    short, worst = int((table["S_protected"] > NOTHING_MW).sum()), table.loc[table["S_protected"].idxmax()]
    figures = {"short": short, "count": len(table), "mw": float(worst["S_protected"]), "state": worst["name"]}
    return plan.annotated(finding("lacks generation in states", DOUBT, share=share, **figures))
