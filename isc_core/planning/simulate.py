"""A fault, its clearing and a split, in time."""

from dataclasses import replace
from threading import Event
from typing import Any

from ..grid.fault import Fault
from ..grid.model import Grid, checked_grid
from ..simulator.conditions import known_keywords
from ..simulator.transient import Transient
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from .assessing.assessment import transient
from .assessing.runner import Runner
from .plans.plan import Plan


def simulate(
    grid: Grid,
    fault: Fault | None,
    plan: Plan | None = None,
    split_at: float | None = None,
    until: float | None = None,
    relays: Any = None,
    *,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **keywords: Any,
) -> Transient:
    """Follow a grid through a `Fault` until it has settled, for up to 60 s, or for `until` seconds.

    With no fault, a plan's split is run alone, and the orders of its AC check follow 10 s later.

    The lines of `plan` open, its generators trip and its load is shed at `split_at` seconds: by default its own
    delay after the clearing, or 0.2. It acts whether or not the fault would set it off; `recheck` asks its trigger.
    But one that a frequency sets off waits for that. An armed plan acts by the bands that this grid's state selects.
    `relays` is True for the usual under-frequency stages, a list of (Hz, share of the load) or (Hz,
    share, delay), or False to shed nothing at all. `protection` is True for distance, out-of-step and pole-slip
    relays, False for none, or a dict with any of "reach" (0.8), "seconds" (0.08) and "blocked" (branches).
    `loads` is "impedance", or "current" for their active power. `step` is in seconds.

    An island fails if its machines go on slipping or its frequency leaves the `band`, (lowest, highest) in Hz. To be
    viable it must also end within `settled_hz` (1) of nominal, with each bus within the `voltage_band` (0.85, 1.15) or
    within `voltage_change` (0.05) of where it began. Keywords that are not given are the plan's own. `progress` and
    `cancel` are as for `split`.

    >>> grid = isc.load("case39", dynamics="case39")
    >>> isc.simulate(grid, isc.Fault(bus=16, clear=0.08, trip=["16-17"]))
    The grid survives; no load is lost.
    """
    grid, monitor = checked_grid(grid), Monitor(progress, cancel)
    if not isinstance(fault, Fault | None) or not isinstance(plan, Plan | None):
        raise InputError("simulate takes a grid, a Fault or None, and a Plan or None.")
    given = {"split_at": split_at, "until": until, "relays": relays, **known_keywords(keywords)}
    given, fault = {name: value for name, value in given.items() if value is not None}, fault and fault.on(grid)
    if plan is None:
        return Transient(Runner(given, None, monitor).run(grid, fault))
    trigger = plan.trigger if split_at is None else None
    if fault and trigger and trigger.fault:
        trigger = replace(trigger, fault=fault)
    has_orders = plan.is_own_state(grid) and plan.ac and not plan.ac.after_fault
    at_once, orders = plan.steps_in(grid, plan.ac if has_orders else None)
    runner = Runner({**plan.simulation, **given}, plan.protected_in(grid), monitor)
    return transient(
        runner, grid, fault, at_once, trigger, plan.islands_in(grid), None if fault or plan.is_automatic else orders
    )
