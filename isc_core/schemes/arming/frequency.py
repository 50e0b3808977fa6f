"""The under-frequency setting that sets a protected island off: soon in a collapse, and never in a common event."""

from dataclasses import replace
from itertools import product

import numpy as np

from ...grid.model import display_numbers
from ...method.problem import PROTECTED
from ...planning.assessing.runner import ROUGH
from ...planning.assessing.trigger import Trigger, moment_in
from ...simulator.conditions import Conditions
from ...simulator.metering import frequency_at, time_below
from ...simulator.simulation import Simulation
from ...support.arrays import Floats, Ints
from ...support.progress import Monitor
from .candidates import Candidate, Context
from .events import COLLAPSES, largest_unit
from .tuning import Tuning

DEPTHS = np.arange(0.2, 2.45, 0.05)  # Hz below nominal. Above these, daily wander would set it off
DELAYS = (0.1, 0.15, 0.2, 0.3, 0.5, 1.0)  # seconds, which include the breakers' own time
NEVER = 10.0  # seconds that count for a collapse which does not set it off
MARGIN = 0.05  # Hz, by which the common event must miss the setting
SPURIOUS = 0.02  # the share of the states in which it may be set off all the same
LOWERING, MOST_LOWERINGS, LOWER_ROUNDS = 0.2, 4, 3  # Hz, and counts
ABOVE_RELAYS = 0.1  # Hz. A setting further above the first stage of load shedding is lowered if it can be
SLIGHTLY_WORSE = 0.002  # of a failure's cost
# A collapse takes protected load in this share of the states, of so many.
TELLING, COLLAPSES_TRIED = 0.25, 16


def telling_collapse(candidate: Candidate, states: Ints, monitor: Monitor) -> Candidate:
    """With the least share of the generation whose loss calls for the scheme; the usual one if none does."""
    for share in COLLAPSES if candidate.collapse else ():
        tried = replace(candidate, collapse=share)
        runs = candidate.context.each(tried.alone, list(states[:COLLAPSES_TRIED]), monitor, "Simulating a collapse")
        if np.mean([run.protected_lost_mw > 0 for run in runs]) >= TELLING:
            return tried
    return candidate


def common_event(context: Context, state: int) -> Simulation:
    grid = context.grid(state)
    return context.runner.run(grid, largest_unit(grid), detail=ROUGH)


def with_frequency_trigger(candidate: Candidate, states: Ints, monitor: Monitor) -> Candidate:
    """Measured at the island's end of the border branch that carries the most."""
    context, problem, labels = candidate.context, candidate.scores.problem, candidate.scores.labels
    network, opened = problem.network, problem.opened(labels)
    branch = opened[np.argmax(problem.means.flows[network.branch.rows[opened]])]
    ends = network.from_bus[branch], network.to_bus[branch]
    row = int(network.bus.rows[ends[int(labels[ends[0]] != PROTECTED)]])

    def both(state: int) -> tuple[Simulation, Simulation]:
        return candidate.alone(state), common_event(context, state)

    runs = context.each(both, list(states), monitor, "Choosing the frequency that sets it off")
    collapses = [_curve(collapse, row) for collapse, _ in runs]
    # One that the grid does not ride through is an event to act on.
    ridden = [_curve(common, row) for _, common in runs if common.stays_whole]

    def rank(setting: tuple[float, float]) -> tuple[float, float]:
        hertz, delay = setting
        spurious = sum(time_below(*curve, hertz + MARGIN, delay) is not None for curve in ridden)
        if (excess := spurious - int(SPURIOUS * len(collapses))) > 0:
            return excess, np.inf
        return 0, float(np.mean([time_below(*curve, hertz, delay) or NEVER for curve in collapses]))

    hertz, delay = min(product((runs[0][0].hertz - DEPTHS).round(2).tolist(), DELAYS), key=rank)
    return replace(candidate, trigger=Trigger(None, delay, hertz, int(display_numbers(context.states.grid)[row])))


def as_late_as_will_do(tuning: Tuning, monitor: Monitor) -> Tuning:
    """Parting can bring down a grid that would have ridden the event out. So a lower setting that does as well wins."""
    candidate, states = tuning.candidate, tuning.states
    runs = [candidate.alone(state) for state in states]
    ridden = [run for run in runs if not run.protected_lost_mw]
    most_cost = tuning.cost + SLIGHTLY_WORSE * tuning.islands[PROTECTED].failure.mean()
    for _ in range(MOST_LOWERINGS):
        trigger = tuning.candidate.trigger
        assert trigger is not None and trigger.hertz is not None
        spurious = sum(moment_in(run, trigger) is not None for run in ridden)
        if spurious <= SPURIOUS * len(states) and not is_keen(trigger, runs[0].conditions):
            break
        lower = replace(candidate, trigger=replace(trigger, hertz=round(trigger.hertz - LOWERING, 2)))
        later = Tuning(lower, states).improve(LOWER_ROUNDS, monitor, "Trying a lower frequency")
        if later.failure_shares.sum() > tuning.failure_shares.sum() + 1e-9 or later.cost > most_cost:
            break
        tuning = later
    return tuning


def is_keen(trigger: Trigger, conditions: Conditions) -> bool:
    first_stage = max((stage.hertz for stage in conditions.relays or ()), default=np.inf)
    return trigger.hertz is not None and trigger.hertz > first_stage + ABOVE_RELAYS + 1e-9


def _curve(run: Simulation, row: int) -> tuple[Floats, Floats]:
    bus = int(run.network.position[row])
    return run.samples, frequency_at(run, bus) if bus >= 0 else np.full(len(run.samples), run.hertz)
