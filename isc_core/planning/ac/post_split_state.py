"""An island's state after the split: what it finds by itself if that keeps its limits, else that with few orders."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.capability import within_curves
from ...grid.diagnosis import Cause, likely_cause
from ...grid.model import BASE_MVA
from ...grid.network import Network
from ...grid.powerflow import OperatingPoint, Outcome
from ...grid.preferences import Preferences, StepPrices, few_actions, present_outputs, priced_steps
from ...grid.sharing import present_need
from ...support.arrays import Floats, Ints
from ...support.progress import Monitor
from .few_steps import NOTABLE_POWER, NOTABLE_VOLTAGE, changes, few_steps, step_count
from .orders import SAME_POWER, TOLERANCE, Island, Ordered
from .post_event import PostEvent

# Where load must be shed anyway, this much more may go to save steps: shares of that shedding, and of the load.
SPARE_OF_SHED, SPARE_OF_LOAD = 0.02, 5e-4
# With more steps than this, the optimiser is asked once more, with each slight order made dear.
FEW_ENOUGH = 4
SHARPNESS = 20  # how much dearer a new order is than a notable one
LEAST_WORTH = 1e-4  # of a step, in p.u. of load
TOLERANCE_USED = 0.75  # the rest is for rounding
MOST_TRIP_ROUNDS = 3


class Settled(NamedTuple):
    island: Island  # without the units that it `trips`
    found: Ordered
    least_shed_mw: float
    trips: Ints  # rows of the generators


def settled(network: Network, piece: PostEvent, has_steps: bool, monitor: Monitor, stage: str) -> Settled | Cause:
    """Unless it `has_steps`, only the least shedding counts."""
    tries: list[Settled | Cause] = []
    served = piece.served[piece.live]

    def solve() -> Outcome:
        ramp = 1.0 if piece.ramp is None else piece.ramp
        island = Island(network, piece.available(network), served, ramp, piece.may_raise_voltage)
        tries.append(last := _settled(island, has_steps, piece.ramp is None, monitor, stage))
        pg, qg = np.zeros((2, len(network.gen_bus)))
        if isinstance(last, Settled):
            is_running = ~np.isin(network.gen.rows, last.trips)
            pg[is_running] = last.found.point.pg
            qg[is_running] = last.found.point.qg
        return Outcome(isinstance(last, Settled), "", OperatingPoint(network.voltage, pg, qg, served))

    within_curves(network, solve)
    return tries[-1]


def _settled(island: Island, has_steps: bool, is_after_run: bool, monitor: Monitor, stage: str) -> Settled | Cause:
    """After a run, its shedding is compared with that of no plan, so it may shed hardly any more to save steps."""
    none = np.zeros(0, np.int64)
    if flow := island.flow_within_limits(island.no_orders, island.network.voltage):
        return Settled(island, Ordered(island.no_orders, flow), 0.0, none)
    outcome = _least_shedding(island, monitor, stage)
    if not outcome.solved:
        return likely_cause(island.network, outcome)
    point = _without_slight_shedding(island, outcome.point)
    least = island.shed_mw(point)
    if not has_steps:
        return Settled(island, _unrounded(island, point), least, none)

    most = least
    if least > SAME_POWER:
        most += (SPARE_OF_SHED * least + SPARE_OF_LOAD * island.load_mw) / (10 if is_after_run else 1)
    running, point = _above_pmin(island, point, most + SAME_POWER, monitor.silent())
    found = few_steps(running, point, (least, most), monitor)
    if found is None or (step_count(running, found.orders) > FEW_ENOUGH and not running.is_large):
        found = _asked_again(running, found or _unrounded(running, point), (least, most), monitor.silent())
    least = min(least, running.shed_mw(found.point))  # the orders may use the tolerance of a limit
    return Settled(running, found, least, np.setdiff1d(island.network.gen.rows, running.network.gen.rows))


def _unrounded(island: Island, point: OperatingPoint) -> Ordered:
    orders = island.orders_for(point)
    return Ordered(orders, replace(point, served=island.served_after(orders)))


def _without_slight_shedding(island: Island, point: OperatingPoint) -> OperatingPoint:
    """No load goes for a limit that holds within its tolerance anyway."""
    if not SAME_POWER < island.shed_mw(point) < NOTABLE_POWER * island.load_mw:
        return point
    orders = island.orders_for(point)
    orders.shed[island.network.bus.pd > 0] = np.nan
    return island.flow_within_limits(orders, point.voltage) or point


def _optimal(
    island: Island, preferences: Preferences, monitor: Monitor, stage: str = "", tolerance: float = 0.0
) -> Outcome:
    """With that share of the tolerance on each limit.

    A regulated bus keeps to what an order may ask, or to where it stands without one.
    """
    from ...grid.optimal_shedding import shed_optimally

    network = _copy(island.network, island.network.gen.rows)
    low, high = island.voltage_reach
    if island.unordered_flow:
        unordered = np.abs(island.unordered_flow.voltage)
        low, high = np.minimum(low, unordered), np.maximum(high, unordered)
    least, most = island.network.reactive_range
    volts = tolerance * TOLERANCE["voltage"]
    vmin, vmax = network.bus.vmin - volts, network.bus.vmax + volts
    low, high = (np.where(most > least, np.clip(each, vmin, vmax), own) for each, own in ((low, vmin), (high, vmax)))
    network.bus.override(vmin=low, vmax=high)
    network.branch.override(rate=network.branch.rate * (1 + tolerance * TOLERANCE["loading"]))
    return shed_optimally(network, island.available, preferences, monitor, stage, island.served)


def _least_shedding(island: Island, monitor: Monitor, stage: str = "") -> Outcome:
    flow = island.unordered_flow
    lacking = 0.0 if flow else max(present_need(island.network, island.served) - island.available.sum(), 0)
    preferences = few_actions(island.network, island.bounds, island.unaided(flow), lacking)
    outcome = _optimal(island, preferences, monitor, stage)
    if outcome.solved or outcome.status == "Infeasible_Problem_Detected":
        return outcome
    # A state with many actions is better than none.
    return _optimal(island, present_outputs(island.network, island.available), monitor, stage)


def _above_pmin(
    island: Island, point: OperatingPoint, most_mw: float, monitor: Monitor
) -> tuple[Island, OperatingPoint]:
    """Units that would have to run below their Pmin are tripped, if the island can do without them."""
    for _ in range(MOST_TRIP_ROUNDS):
        least = island.sharing.least
        short = np.where(least > 0, least - point.pg, 0)
        below = np.flatnonzero(short > SAME_POWER)
        if not len(below):
            break
        below = below[np.argsort(-short[below] / least[below], kind="stable")]
        enough = np.searchsorted(np.cumsum(least[below]), short[below].sum() - SAME_POWER) + 1
        fewer = _without(island, below[:enough])
        if not fewer.network.holds_island.any():
            break
        outcome = _least_shedding(fewer, monitor)
        if not outcome.solved or fewer.shed_mw(outcome.point) > most_mw:
            break
        island, point = fewer, outcome.point
    return island, point


def _without(island: Island, units: Ints) -> Island:
    network = _copy(island.network, np.delete(island.network.gen.rows, units))
    return Island(network, np.delete(island.available, units), island.served, island.ramp, island.may_raise)


def _copy(network: Network, units: Ints) -> Network:
    grid = network.grid
    closed = np.isin(np.arange(len(grid.branches)), network.branch.rows)
    copy = Network(grid, network.bus.rows, closed, np.isin(np.arange(len(grid.generators)), units))
    copy.protected = network.protected
    kept = np.isin(network.gen.rows, units)
    copy.gen.override(qmin=network.gen.qmin[kept], qmax=network.gen.qmax[kept])
    return copy


def _asked_again(island: Island, found: Ordered, shed_mw: tuple[float, float], monitor: Monitor) -> Ordered:
    """With each change priced by the inverse of its last size, the sum of prices counts the steps (reweighted ℓ1)."""
    least, most = shed_mw
    count = step_count(island, found.orders)
    worth = max((most - least) / BASE_MVA / max(count, 1), LEAST_WORTH)
    sizes = changes(island, found)
    power = NOTABLE_POWER * max(island.load_mw, 1e-3) / BASE_MVA  # an island may have no load

    def price(size: Floats, notable: float) -> Floats:
        return worth / (np.nan_to_num(size) + notable / SHARPNESS)

    prices = StepPrices(price(sizes.mw, power), price(sizes.voltage, NOTABLE_VOLTAGE), price(sizes.mvar, power))
    unaided = island.unaided(found.point, np.isfinite(found.orders.voltage))
    curtailing = SHARPNESS * worth / power
    preferences = priced_steps(island.network, island.bounds, unaided, prices, curtailing)
    outcome = _optimal(island, preferences, monitor, tolerance=TOLERANCE_USED)
    is_below_pmin = (outcome.point.pg < np.minimum(island.sharing.least, found.point.pg) - SAME_POWER).any()
    if not outcome.solved or is_below_pmin or island.shed_mw(outcome.point) > most + SAME_POWER:
        return found
    again = few_steps(island, outcome.point, shed_mw, monitor)
    return again if again and step_count(island, again.orders) < count else found
