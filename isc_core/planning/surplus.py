"""Generator trips for an island that has too much power. F prices a deficit, but not a surplus."""

from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from ..grid.fault import Fault
from ..grid.network import main_network
from ..simulator.criteria import held_against
from ..simulator.simulation import Simulation
from ..simulator.stepping import TOO_FAST
from ..support.arrays import Bools, FloatMatrix, Floats, totals
from ..support.progress import Monitor
from .assessing.runner import SKETCH, Runner
from .plans.plan import Plan

MOST_STEPS = 10
LEAST_TRIP, LEAST_REACH = 0.02, 0.1  # shares of the island's load
LEAST_SURPLUS = 0.02  # a smaller share of its load is not what makes an island fail
SURPLUS_IN_A_DIP = 0.15
# The shares of its surplus that are tried. Its governors take up the rest.
SHARES_TRIED = (0.6, 0.8, 0.35, 1.0)
MOST_TRIED = 3  # a later try hardly ever cures what these do not


def trip_steps(
    output: FloatMatrix, is_machine: Bools, inertia: Floats, exports: Floats, load: float
) -> list[list[int]]:
    """Growing lists of units that run when the island exports. `output` has a row for each state.

    Inverters go first, since they take no inertia along. The heaviest machine stays.
    """
    weights = exports + 0.01 * load + 1e-9
    usual = weights @ output / weights.sum()
    reach = max(1.2 * exports.max(), LEAST_REACH * load)
    step = max(reach / (MOST_STEPS - 2), LEAST_TRIP * load)
    is_free = usual > step / 10
    if is_machine.any():
        is_free[np.argmax(inertia)] = False
    lists: list[list[int]] = []
    tripped: list[int] = []
    while len(lists) < MOST_STEPS and usual[tripped].sum() < reach and is_free.any():
        wanted = usual[tripped].sum() + step
        while usual[tripped].sum() < wanted - step / 3 and is_free.any():
            fits = is_free & (usual <= 2 * (wanted - usual[tripped].sum()))
            choice = fits & ~is_machine if (fits & ~is_machine).any() else fits
            unit = np.argmax(usual * choice) if choice.any() else np.argmin(np.where(is_free, usual, np.inf))
            is_free[unit] = False
            tripped = [*tripped, int(unit)]
        lists.append(tripped)
    return lists


def with_trips(plan: Plan, event: Fault | None, monitor: Monitor) -> Plan | None:
    """The simulated plan, unchecked, with trips for each failing island that they bring within the criteria.

    None if there is no such island. Islands do not meet after the split, so one run tries a step for each of them.
    """
    assert plan.transient is not None
    run, network = plan.transient.simulation, main_network(plan.grid)
    island, alone = plan.island[network.bus.rows], plan.transient.alone.simulation if event else None

    def failing(run: Simulation) -> set[int]:
        return {each for buses in held_against(run, alone).values() for each in island[buses].tolist()}

    runner, cures = Runner(plan.simulation, plan.protected, monitor.silent()), []
    too_fast = island[(run.islands["cause"] == TOO_FAST)[run.label]]
    left = {each: steps for each in failing(run) if (steps := _steps_to_try(plan, each, each in too_fast))}
    while left:
        tried = {each: steps.pop(0) for each, steps in left.items()}
        actions = plan.at_once.tripping(chain(*tried.values()))
        still = failing(runner.run(plan.grid, event, actions, plan.trigger, orders=run.orders, detail=SKETCH))
        cures += [row for each, rows in tried.items() if each not in still for row in rows]
        left = {each: steps for each, steps in left.items() if steps and each in still}
    return replace(plan.unchecked(), actions=plan.actions.tripping(cures)) if cures else None


def _steps_to_try(plan: Plan, island: int, is_too_fast: bool) -> list[list[int]]:
    """Lists of rows of the generators, the likeliest first."""
    network = main_network(plan.grid)
    gen, inside = network.gen, plan.island[network.bus.rows] == island
    units = np.flatnonzero(inside[network.gen_bus] & ~gen.auxiliary & ~np.isin(gen.rows, plan.at_once.units))
    output, load = np.maximum(gen.pg[units], 0), float(np.maximum(network.bus.pd, 0) @ inside)
    surplus = output.sum() - totals(inside, network.bus.pd * (1 - plan.at_once.shed[network.bus.rows]), 2)[1]
    # Even one that is in balance can overspeed, when its voltage dips and its loads draw less.
    surplus = max(surplus, is_too_fast * SURPLUS_IN_A_DIP * load)
    if surplus <= LEAST_SURPLUS * load:
        return []
    is_machine = network.synchronous[units]
    inertia = np.where(is_machine, np.where(np.isnan(gen.inertia), gen.pmax, gen.inertia)[units], 0.0)
    found = []
    # Inverters alone come in coarser steps, but leave the island all its inertia and voltage control.
    for allowed in (output * ~is_machine, output):
        steps = trip_steps(allowed[None], is_machine, inertia, np.array([surplus]), load)
        tripped = np.array([output[step].sum() for step in steps])
        found.append([tuple(steps[np.abs(tripped - share * surplus).argmin()]) for share in SHARES_TRIED if steps])
    in_turn = dict.fromkeys(filter(None, chain(*zip_longest(*found))))
    return [gen.rows[units[list(step)]].tolist() for step in in_turn][:MOST_TRIED]
