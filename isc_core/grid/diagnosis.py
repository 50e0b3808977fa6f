"""Why AC optimal load shedding failed, read from where the solver got stuck."""

from typing import NamedTuple

import numpy as np

from .network import Network
from .powerflow import Outcome

NEGLIGIBLE_MVA = 0.01


class Cause(NamedTuple):
    words: str
    bus: int  # where the trouble is worst, in the network
    lacking_mva: float  # how far it is from a solution


def likely_cause(network: Network, outcome: Outcome) -> Cause:
    point = outcome.point
    bus = network.bus
    if not network.holds_island.any():
        return Cause("It has no generator.", 0, float(np.abs(bus.pd).sum()))
    drawn = network.mismatch(point.voltage) + network.injection()
    given = network.per_bus(point.pg) + 1j * network.per_bus(point.qg) - point.served * (bus.pd + 1j * bus.qd)
    lacking = np.nan_to_num(drawn - given)
    rating = np.where(network.branch.rate > 0, network.branch.rate, np.inf)
    overload = np.nan_to_num(np.abs(network.end_powers(point.voltage)).max(axis=0) - rating)

    real, reactive = np.abs(lacking.real), np.abs(lacking.imag)
    size = float(np.abs(lacking).sum() + np.maximum(overload, 0).sum())
    if overload.max(initial=0) > max(real.sum(), reactive.sum(), NEGLIGIBLE_MVA):
        worst = np.argmax(overload)
        words = f"Likely cause: {network.branch_name(worst)} stays {overload[worst]:,.1f} MVA over its rating."
        return Cause(words, int(network.from_bus[worst]), size)
    if max(real.sum(), reactive.sum()) < NEGLIGIBLE_MVA:
        words = f"The solver stopped near a feasible state without confirming it ({outcome.status})."
        return Cause(words, int(np.argmax(np.abs(lacking))), size)
    if reactive.sum() >= real.sum():
        worst = np.argmax(reactive)
        trouble = (
            "too little reactive power to hold the voltage up"
            if lacking.imag[worst] > 0
            else "more reactive power than can be absorbed, so the voltage rises past its limit"
        )
        words = f"Likely cause: {trouble} near {network.bus_name(worst)} ({reactive.sum():,.2f} Mvar in all)."
        return Cause(words, int(worst), size)
    worst = np.argmax(real)
    trouble = "cannot be supplied" if lacking.real[worst] > 0 else "cannot be taken up"
    words = f"Likely cause: {real.sum():,.1f} MW near {network.bus_name(worst)} {trouble} within the limits."
    return Cause(words, int(worst), size)
