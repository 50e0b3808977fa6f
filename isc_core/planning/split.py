"""A grid split into islands. The method itself is in `method/algorithm.py`."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from threading import Event
from typing import Any

from ..grid.model import Grid
from ..grid.states.states import States
from ..method.refinement.refiner import Refiner
from ..support.ahead import SEARCH, compile_ahead
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from ..support.threads import workers
from .checked_search import Goal, checked_search
from .over_states.states_problem import problem_for
from .plans.plan import Plan
from .plans.result import Result
from .problem.settings import Settings, lists_settings
from .protecting import search_protecting
from .searching import Search


@lists_settings
def split(
    grid: Grid,
    k: int = 4,
    *,
    states: States | None = None,
    check: bool = False,
    ac: bool = False,
    simulation: Mapping[str, Any] | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Result:
    """Split a grid from `load` into `k` valid islands with a low F = αC·C + αD·D + αS·S.

    With `states` from `load_states`, it finds one boundary for them all, and F is their mean. With `protect`, it
    finds one small island that can supply those buses.

    With `check`, it finds the lowest F among viable plans, or else the nearest: it checks plans as `Plan.check` does,
    adds generator trips where a surplus needs them, learns from where they fail, and searches again. `simulation` holds
    the keywords of `simulate`, with the figures of the criteria. With `ac`, plans must pass in AC, and are ranked by F
    with that shedding. Over many states, or for a protected island, it is `arm` that searches by simulation.

    `progress` is called with a `Progress` now and then, and with each better plan. Setting the `threading.Event`
    `cancel` raises `Cancelled`.
    Raises `InputError` for settings that cannot be met, and `NoValidPlan` when there is no plan.

    >>> result = isc.split(isc.load("case9"), k=2, weights=(1, 1, 1))
    >>> result.best.islands
    [[1, 2, 4, 7, 8, 9], [3, 5, 6]]
    """
    started = time.perf_counter()
    monitor = Monitor(progress, cancel)
    chosen = Settings.from_dict({"k": k, **settings})
    if ac and (states is not None or chosen.protect):
        raise InputError(
            "ac=True searches one state for K islands. Check the plan afterwards, with check_ac or a study."
        )
    compile_ahead(SEARCH, monitor)
    searching = monitor.limited_to(chosen.time_limit).part(0, 0.2 if ac or check else 1)
    with workers() as pool:
        monitor.report("Preparing", 0)
        problem = problem_for(grid, chosen, states, monitor)
        if chosen.protect:
            search = search_protecting(problem, "line_cost" in settings, pool, searching)
        else:
            search = Search(problem, pool, searching)
    plans = [plan.under(None, simulation) for plan in search.plans] if simulation else search.plans
    result = Result(plans, search.runs, time.perf_counter() - started, plans[0], _on(Executor(), search.refiner))
    if check or ac:
        result = _checked(result, Goal(check, ac, simulation or {}, []), monitor.part(0.2, 1))
    monitor.report("Done", 1)
    return result


def check_result(
    result: Result,
    *,
    simulation: Mapping[str, Any] | None = None,
    known: list[Plan] | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Result:
    """Go on from the `result` of a bare `split` to what `check=True` gives, without searching for it again.

    A check does not depend on the weights. So the list `known` may hold plans that were checked from calm under the
    same `simulation` and settings, at any weights. Those are not checked again, a viable one can win, and each new one
    is added. `progress` and `cancel` are as for `split`.

    >>> isc.check_result(isc.split(isc.load("case9"), 2)).best.viable
    True
    """
    goal = Goal(True, False, simulation or {}, [] if known is None else known)
    return _checked(result, goal, Monitor(progress, cancel))


def _checked(result: Result, goal: Goal, monitor: Monitor) -> Result:
    started, plans = time.perf_counter(), list(result.plans)
    first, monitor = plans[0].under(None, goal.keywords), monitor.limited_to(plans[0].settings.time_limit)
    with workers() as pool:
        if first.over_states:
            plans[0] = lowest = first.assessed(None, monitor)
        elif first.settings.protect:
            plans[0] = lowest = goal.checked(first, monitor)
        else:
            plans, lowest = checked_search(plans, _on(pool, result.refiner), goal, monitor)
    return replace(result, plans=plans, lowest=lowest, seconds=result.seconds + time.perf_counter() - started)


def _on(pool: Executor, refiner: Refiner | None) -> Refiner | None:
    """A finished search, free of the threads and the listener that it ran with."""
    if refiner := copy(refiner):
        refiner.pool, refiner.monitor = pool, Monitor()
    return refiner
