"""Why AC optimal load shedding failed, read from where the solver got stuck."""

import numpy as np

from .network import Network
from .powerflow import Outcome


def likely_cause(network: Network, outcome: Outcome) -> str:
    point, bus = outcome.point, network.bus
    if not network.holds_island.any():
        return "It has no generator."
    drawn = network.mismatch(point.voltage) + network.injection()
    given = network.per_bus(point.pg) + 1j * network.per_bus(point.qg) - point.served * (bus.pd + 1j * bus.qd)
    lacking = np.nan_to_num(drawn - given)
    rating = np.where(network.branch.rate > 0, network.branch.rate, np.inf)
    overload = np.nan_to_num(np.abs(network.end_powers(point.voltage)).max(axis=0) - rating)

    real, reactive = np.abs(lacking.real), np.abs(lacking.imag)
    if overload.max(initial=0) > max(real.sum(), reactive.sum(), 0.01):
        worst = np.argmax(overload)
        return f"Likely cause: {network.branch_name(worst)} stays {overload[worst]:,.1f} MVA over its rating."
    if max(real.sum(), reactive.sum()) < 0.01:
        return f"The solver stopped near a feasible state without confirming it ({outcome.status})."
    if reactive.sum() >= real.sum():
        worst = np.argmax(reactive)
        trouble = (
            "too little reactive power to hold the voltage up"
            if lacking.imag[worst] > 0
            else "more reactive power than can be absorbed, so the voltage rises past its limit"
        )
        return f"Likely cause: {trouble} near {network.bus_name(worst)} ({reactive.sum():,.2f} Mvar in all)."
    worst = np.argmax(real)
    trouble = "cannot be supplied" if lacking.real[worst] > 0 else "cannot be taken up"
    return f"Likely cause: {real.sum():,.1f} MW near {network.bus_name(worst)} {trouble} within the limits."
