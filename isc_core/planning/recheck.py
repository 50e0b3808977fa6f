"""One plan, held while the grid's state or the fault changes."""

from threading import Event
from typing import Any

from ..grid.fault import Fault
from ..grid.model import Grid, checked_grid
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from .plans.plan import Plan
from .problem.settings import Settings

# Settings that neither a run nor an AC check, nor the shedding that they start from, depends on.
ONLY_SCORING = {"weights", "eci_weight", "line_cost", "min_share", "max_share", "volume", "granularity", "strategies"}
ONLY_SCORING |= {"solver", "linkage", "refine", "effort", "ac_effort", "seed", "time_limit"}


def recheck(
    plan: Plan,
    grid: Grid,
    fault: Fault | None = None,
    *,
    ac: bool = False,
    simulation: dict[str, Any] | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Plan:
    """The `plan` on `grid`, which is its own in another state: the same lines, trips and shares of load shed.

    Its islands are whatever results. After a `fault` it is simulated as it was before, unless `simulation` holds
    other keywords of `simulate`, and acts only if that fault sets off its trigger. `ac` checks it in AC, and other
    keywords change its `settings`. `progress` and `cancel` are as for `split`.

    >>> grid = isc.load("case39")
    >>> plan = isc.split(grid, 3).best
    >>> isc.recheck(plan, isc.disturb(grid, demand=0.9)).islands == plan.islands
    True
    """
    grid, monitor = checked_grid(grid), Monitor(progress, cancel)
    if not isinstance(plan, Plan):
        raise InputError(f"recheck takes a Plan, and not a {type(plan).__name__}.")
    is_own_state, fault = plan.is_own_state(grid), fault and fault.on(grid)
    is_own_case = is_own_state and fault == plan.assessment.event
    own = plan.settings.to_dict()
    chosen = Settings.from_dict(own | settings | {"k": plan.settings.k}).to_dict()
    changes = {name: value for name, value in chosen.items() if value != own[name]}
    if is_own_case and changes.keys() <= ONLY_SCORING and plan.scored_after in (None, fault):
        held = plan.rescored(**changes) if changes else plan
    else:
        held = plan.in_state(grid, fault, monitor, **changes)
    is_simulated = fault is not None or held.transient is not None
    ac = ac or held.ac is not None or held.settings.shed == "ac"
    return held.under(fault, simulation or {}).assessed(fault, monitor, simulated=is_simulated, ac=ac)
