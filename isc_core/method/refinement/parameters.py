"""The annealing parameters. No one set suits every grid and weight, so a search reuses those that work."""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Floats
from .annealing import Goal
from .cycle import Parameters

# Each parameter is drawn as a position from 0 to 1 in its range, on a logarithmic scale.
RANGES = {
    "temperature": (0.003, 0.03),  # a step of about 1% of F is accepted readily
    "top_temperature": (3, 12),  # of the coarsest level, against that
    "coarsest": (4, 20),  # its vertices for each island: with few, a move redraws the map; with many, a district
    "cap": (0.05, 0.3),  # its largest vertex, against an island. A larger one would keep the limits from being met
    "evenness": (0.1, 10),
    "price": (0.05, 4),  # of the limits, against F. Where it is low, islands shrink to a cheap core and then grow
    "shedding_price": (0.3, 2),  # a MW of shedding at first, against a MW of the cut
}
# With almost no weight on D, most vertices cost next to nothing to move, which takes a lower temperature and price.
LOOSE_RANGES = RANGES | {"temperature": (0.0003, 0.01), "top_temperature": (3, 100), "price": (0.01, 1)}
# Most cycles take the parameters that made one of the best plans, changed a little.
INHERITED = 0.7
NUDGE = 0.15
FEWEST_PARENTS = 4


def next_positions(random: np.random.Generator, proven: Sequence[Floats]) -> Floats:
    """`proven` are the positions that made the population's plans, best first."""
    if len(proven) < FEWEST_PARENTS or random.random() > INHERITED:
        return random.random(len(RANGES))
    nudged = proven[random.integers(len(proven), size=2).min()] + random.normal(0, NUDGE, len(RANGES))
    return 1 - np.abs(1 - np.abs(nudged))  # reflected back into 0 to 1


def parameters_at(
    positions: Floats,
    is_loose: bool,
    sweeps: float,
    seed: int,
    goal: Goal,
    scale: float,
    cost_per_mw: float,
    small_island: int,
    wander: bool,
) -> Parameters:
    """`scale` is the size of F, and `cost_per_mw` what the cut costs for each MW that it breaks."""
    low, high = np.array(list((LOOSE_RANGES if is_loose else RANGES).values())).T
    temperature, top_temperature, coarsest, cap, evenness, price, shedding_price = (
        low * (high / low) ** positions
    ).tolist()
    # An island's part of F, and of the volume, falls as K rises.
    temperature *= scale * 4 / goal.k
    return Parameters(
        seed=seed,
        coarsest=int(goal.k * coarsest),
        cap=cap * min(goal.most, 2 / goal.k),
        evenness=evenness,
        sweeps=sweeps,
        top_sweeps=3.5 * sweeps,  # the coarsest level is small, so sweeps there are cheap
        temperature=temperature,
        top_temperature=temperature * top_temperature,
        price=scale * price * goal.k / 4,
        shedding_price=float(min(goal.for_s, shedding_price * cost_per_mw)),
        small_island=small_island,
        wander=bool(wander),
    )
