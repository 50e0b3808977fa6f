"""Power system stabilisers. Each gives a signal that adds to its exciter's voltage error."""

from typing import Any

from ..support.kernels import part
from .blocks import Model, Signals, clip, lag, lead_lag, record_type, second_order, washout

SINGLE, DUAL = 1, 2


@part
def _measured(code: float, s: Signals) -> float:
    """PSS/E's codes for an input. It is always taken at the machine's own terminals."""
    if code == 1:
        return s.speed
    if code == 2:
        return s.frequency
    if code == 3:
        return s.electrical
    if code == 4:
        return s.mechanical - s.electrical
    if code == 5:
        return s.voltage
    return s.voltage_rate if code == 6 else 0.0


@part
def _single(c: Any, s: Signals) -> float:
    """IEEEST."""
    # The filter's zeros go with whichever pair of poles can carry them.
    first = c.a2 >= c.a4
    signal = second_order(c, 0, _measured(c.input, s) - c.rest, c.a1, c.a2, c.a5 * first, c.a6 * first)
    signal = second_order(c, 2, signal, c.a3, c.a4, c.a5 * (not first), c.a6 * (not first))
    signal = lead_lag(c, 5, lead_lag(c, 4, signal, c.t1, c.t2), c.t3, c.t4)
    return c.gain * (washout(c, 6, signal, c.t5, c.t6) if c.t5 else lag(c, 6, signal, c.t6))


@part
def _dual(c: Any, s: Signals) -> float:
    """ST2CUT."""
    signal = lag(c, 0, c.gain * (_measured(c.input, s) - c.rest), c.t1)
    signal += lag(c, 1, c.other_gain * (_measured(c.other_input, s) - c.other_rest), c.t2)
    signal = washout(c, 2, signal, c.t3, c.t4) if c.t3 else lag(c, 2, signal, c.t4)
    return lead_lag(c, 5, lead_lag(c, 4, lead_lag(c, 3, signal, c.t5, c.t6), c.t7, c.t8), c.t9, c.t10)


CUT_OFF = "most least above below"
MODELS = {
    "IEEEST": Model(SINGLE, f"input - a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 gain {CUT_OFF}"),
    "ST2CUT": Model(DUAL, f"input - other_input - gain other_gain t1 t2 t3 t4 t5 t6 t7 t8 t9 t10 {CUT_OFF}"),
}
# A stabiliser is tuned to its machine, and a wrong one does harm. So others are left out.
OTHERS, TYPICAL = "(?!)", None
RECORD = record_type(MODELS, "rest", "other_rest")


def start(c: Any, s: Signals) -> None:
    c.rest, c.other_rest = _measured(c.input, s), _measured(c.other_input, s)
    # It falls silent outside a band of voltage, where 0 is no bound. ST2CUT counts that from the start.
    offset = s.voltage if c.kind == DUAL else 0
    c.above, c.below = (c.above + offset if c.above else 99), (c.below + offset if c.below else -99)
    c.least, c.most = min(c.least, 0), max(c.most, 0)


@part
def respond(c: Any, s: Signals) -> None:
    if c.kind == SINGLE or c.kind == DUAL:
        signal = _single(c, s) if c.kind == SINGLE else _dual(c, s)
        c.output = clip(signal, c.least, c.most) if c.below <= s.voltage <= c.above else 0.0
