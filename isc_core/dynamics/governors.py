"""Governors with their turbines. Each takes the change of speed and gives the mechanical power."""

from typing import Any

import numpy as np

from ..support.kernels import part
from .blocks import INSTANT, Model, Signals, clip, integrator, lag, lead_lag, limited_lag, record_type, within

SIMPLE, STEAM, HYDRO, GAS = range(1, 5)
# The water's equation has no limit for a closed gate, so some leaks.
LEAST_GATE = 0.01


@part
def _simple(c: Any, speed: float) -> float:
    """TGOV1."""
    valve = limited_lag(c, 0, c.reference - speed / c.droop, c.t1, c.least, c.most)
    return lead_lag(c, 1, valve, c.t2, c.t3) - c.damping * speed


def _start_simple(c: Any, power: float) -> None:
    c.x[:2] = c.reference = within(c, power, "least", "most")


@part
def _steam(c: Any, speed: float) -> float:
    """IEEEG1."""
    order = c.reference - c.gain * lead_lag(c, 0, speed, c.t2, c.t1)
    valve = integrator(c, 1, clip((order - c.x[1]) / c.t3, c.closing, c.opening), c.least, c.most)
    chest = lag(c, 2, valve, c.t4)
    reheater = lag(c, 3, chest, c.t5)
    crossover = lag(c, 4, reheater, c.t6)
    return c.k1 * chest + c.k3 * reheater + c.k5 * crossover + c.k7 * lag(c, 5, crossover, c.t7)


def _start_steam(c: Any, power: float) -> None:
    c.x[1:6] = c.reference = within(c, power / (c.k1 + c.k3 + c.k5 + c.k7), "least", "most")
    within(c, 0, "closing", "opening")


@part
def _hydro(c: Any, speed: float) -> float:
    """HYGOV."""
    error = lag(c, 0, c.reference - speed - c.droop * c.x[1], c.tf)
    rate = clip((c.dx[0] + error / c.tr) / c.temporary, -c.opening, c.opening)
    gate = max(lag(c, 2, integrator(c, 1, rate, c.least, c.most), c.tg), c.leak)
    head = (c.x[3] / gate) ** 2
    flow = integrator(c, 3, (1 - head) / c.tw, 0.0, np.inf)
    return c.gain * head * (flow - c.idle) - c.damping * gate * speed


def _start_hydro(c: Any, power: float) -> None:
    c.tf = max(c.tf, 2 * INSTANT)  # the filter's rate drives the gate
    c.x[1:4] = gate = within(c, power / c.gain + c.idle, "least", "most")
    c.leak = min(LEAST_GATE, gate)
    c.quickest = 2 / (c.tw * c.leak) if gate > 0 else np.nan  # the water grows stiff as the gate closes
    c.reference = c.droop * gate


@part
def _gas(c: Any, speed: float) -> float:
    """GAST."""
    allowed = c.ambient + c.kt * (c.ambient - c.x[2])
    valve = limited_lag(c, 0, min(c.reference - speed / c.droop, allowed), c.t1, c.least, c.most)
    fuel = lag(c, 1, valve, c.t2)
    lag(c, 2, fuel, c.t3)  # the exhaust's temperature
    return fuel - c.damping * speed


def _start_gas(c: Any, power: float) -> None:
    c.t3 = max(c.t3, 2 * INSTANT)  # the temperature needs a state to come from
    c.x[:3] = c.reference = within(c, power, "least", "most")
    within(c, power, "least", "ambient")


def _from_fractions(c: Any) -> None:
    """IEESGO gives the share of the steam that goes on past each stage."""
    c.k1, c.k3, c.k5 = 1 - c.past_first, c.past_first * (1 - c.past_second), c.past_first * c.past_second
    c.t3 = max(c.t3, 0.02)


# 5% droop behind a reheater: a third of the change comes within a second, the rest in several.
USUAL = {"droop": 0.05, "t1": 0.3, "t2": 2.0, "t3": 6.0, "most": 1.0}
MODELS = {
    "TGOV1": Model(SIMPLE, "droop t1 most least t2 t3 damping", "droop"),
    "IEEEG1": Model(STEAM, "- - gain t1 t2 t3 opening closing most least t4 k1 - t5 k3 - t6 k5 - t7 k7", "t3"),
    "HYGOV": Model(HYDRO, "droop temporary tr tf tg opening most least tw gain damping idle", "temporary tr tw gain"),
    "GAST": Model(GAS, "droop t1 t2 t3 ambient kt most least damping", "droop"),
    "IEESGO": Model(
        STEAM,
        "t1 t2 t3 t4 t5 t6 gain past_first past_second most least",
        presets={"opening": 99, "closing": -99},
        like="IEEEG1",
        convert=_from_fractions,
    ),
    "GGOV1": Model(SIMPLE, "- - droop", "droop", USUAL, like="a typical TGOV1 with its droop"),
}
OTHERS = r".*GOV|GAST|IEEEG|HYG|WSIEG|WSHY|URGS|WEHG|WPID|CRCM|BBGO|TURCZT|TWDM|DEGOV|H6E"
TYPICAL = Model(SIMPLE, "", presets=USUAL, like="a typical TGOV1")
RECORD = record_type(MODELS, "reference", "leak")
STARTS = {SIMPLE: _start_simple, STEAM: _start_steam, HYDRO: _start_hydro, GAS: _start_gas}


def start(c: Any, s: Signals) -> None:
    STARTS[c.kind](c, s.mechanical)


@part
def respond(c: Any, s: Signals) -> None:
    if c.kind == SIMPLE:
        c.output = _simple(c, s.speed)
    elif c.kind == STEAM:
        c.output = _steam(c, s.speed)
    elif c.kind == HYDRO:
        c.output = _hydro(c, s.speed)
    elif c.kind == GAS:
        c.output = _gas(c, s.speed)
