"""Which state AC optimal load shedding takes, of the many that shed least.

Prices are per unit, against 1 for load that is shed, and small enough to add next to nothing to that.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from .model import BASE_MVA
from .network import Network
from .newton import Sharing
from .sharing import present_need

ANGLES, VOLTAGES, OUTPUTS, REACTIVE, SERVED = range(5)
# For the nearest state: on the square of a change.
NEAR_OUTPUT, NEAR_VOLTAGE = 1e-3, 0.1
CURTAILING, GENERATING = 0.1, 2e-3
# For few actions: on the size of a change, which leaves most changes at exactly 0.
STEP_OUTPUT, STEP_VOLTAGE, STEP_REACTIVE, STEP_CURTAILING = 1e-3, 5e-3, 1e-3, 2e-3
# With more set points than this, the trifles that they would save add up, so each step is cheaper.
MANY = 100
DEAREST_VOLTAGE = 0.05
BELOW_PMIN = 0.01
LOSS_SLOPE = 4  # losses fall with the square of the voltage, and this is twice that slope


@dataclass(frozen=True)
class Pull:
    """Draws the unknowns of one `kind` at these places to a `target`, at a price."""

    kind: int
    places: Ints
    target: Floats
    price: Floats | float
    slope: Floats | None = None  # how the target moves with a level that is free


@dataclass(frozen=True)
class Preferences:
    squares: list[Pull] = field(default_factory=list)
    steps: list[Pull] = field(default_factory=list)
    curtailing: float = 0.0
    generating: Floats | float = 0.0  # the price of each output


def present_outputs(network: Network, available: Floats) -> Preferences:
    """The easiest to solve: outputs stay near the present ones, and voltages and negative loads are left to chance."""
    gen = network.gen
    present = np.clip(gen.pg, np.minimum(gen.pmin, 0), available) / BASE_MVA
    return Preferences(squares=[Pull(OUTPUTS, np.arange(len(present)), present, 1e-4)])


def nearest(network: Network, sharing: Sharing, outputs: Floats | None, setpoints: Floats) -> Preferences:
    """Outputs are drawn to what sharing would make them, so that no losses can spare a redispatch."""
    if outputs is None:
        outputs = sharing.at(sharing.level_for(present_need(network, np.ones(network.size))))
    size = np.maximum(np.abs(sharing.most), 1e-3 * np.abs(sharing.most).max() + 1e-9)
    held = np.unique(network.gen_bus[network.holds_voltage])
    others = np.flatnonzero(~network.holds_voltage)
    squares = [
        Pull(OUTPUTS, np.arange(len(outputs)), outputs / BASE_MVA, NEAR_OUTPUT * np.sqrt(size.mean() / size)),
        Pull(VOLTAGES, held, setpoints[held], NEAR_VOLTAGE),
        Pull(REACTIVE, others, network.gen.qg[others] / BASE_MVA, NEAR_OUTPUT),
    ]
    return Preferences(squares=squares, curtailing=CURTAILING, generating=GENERATING)


class Unaided(NamedTuple):
    """What an island's units do with no order."""

    outputs: Floats
    slopes: Floats  # how each output follows a change in their total
    voltages: Floats  # by bus; NaN where the units stand at a reactive limit
    mvar: Floats


def few_actions(network: Network, bounds: tuple[Floats, Floats], unaided: Unaided, lacking_mw: float) -> Preferences:
    """The sum of all changes is priced, which is the usual stand-in for their number."""
    buses = max(len(np.unique(network.gen_bus[network.holds_voltage])), 1)
    # Where much must be shed, every set point could save a trifle of it. Only those that save more are worth a step.
    lacking = lacking_mw / BASE_MVA / buses
    price = float(np.clip(0.1 * lacking**0.5, STEP_VOLTAGE * min(MANY / buses, 1), DEAREST_VOLTAGE))
    units, size = len(network.gen_bus), network.size
    prices = StepPrices(np.full(units, STEP_OUTPUT), np.full(size, price), np.full(units, STEP_REACTIVE))
    return priced_steps(network, bounds, unaided, prices, STEP_CURTAILING)


class StepPrices(NamedTuple):
    outputs: Floats
    voltages: Floats  # by bus
    reactive: Floats


def _worth_in_losses(network: Network) -> Floats:
    """By bus, more than a change of its voltage can save in losses. So a voltage is ordered only to keep a limit."""
    losses = np.abs(np.add(*network.end_powers(network.voltage)).real).sum() / BASE_MVA
    size = network.per_bus(network.holds_voltage * (np.abs(network.gen.pg) + np.abs(network.gen.qg))) + 1e-9
    return LOSS_SLOPE * losses * np.maximum(size / size.sum(), 1 / max(network.holds_voltage.sum(), 1))


def priced_steps(
    network: Network, bounds: tuple[Floats, Floats], unaided: Unaided, prices: StepPrices, curtailing: float
) -> Preferences:
    gen = network.gen
    least_mw, most_mw = bounds
    least, most = network.reactive_range
    held = np.flatnonzero((most > least) & np.isfinite(unaided.voltages))
    is_limited = network.holds_voltage & np.isnan(unaided.voltages[network.gen_bus])
    others = np.flatnonzero((~network.holds_voltage | is_limited) & (gen.qmax > gen.qmin))
    # A unit at its most can only come down, so its step needs no unknowns of its own.
    is_full = (unaided.outputs >= most_mw) & (unaided.slopes == 0)
    rest = np.flatnonzero(~is_full)
    # With as much off the price of generating, a pull towards Pmin costs only below it.
    floored = np.flatnonzero(least_mw > 0)
    below = BELOW_PMIN + prices.outputs.max(initial=0)
    steps = [
        Pull(OUTPUTS, rest, unaided.outputs[rest] / BASE_MVA, prices.outputs[rest], unaided.slopes[rest]),
        Pull(OUTPUTS, floored, least_mw[floored] / BASE_MVA, below),
        Pull(VOLTAGES, held, unaided.voltages[held], (prices.voltages + _worth_in_losses(network))[held]),
        Pull(REACTIVE, others, unaided.mvar[others] / BASE_MVA, prices.reactive[others]),
    ]
    generating = -prices.outputs * is_full - below * (least_mw > 0)
    return Preferences(steps=steps, curtailing=curtailing, generating=generating)
