"""What runs in place of a machine that has no model, or only an H and an X′d.

Constants are per unit on the stand-in's rating. `benchmarks/stand_ins.py` measures the typical ones against real data.
"""

from typing import Any

import numpy as np

from ..grid.model import CLASSICAL_STAND_INS, TYPICAL_STAND_INS
from . import exciters, governors, machines
from .layouts import ModelLayout

SECONDS = 4.0  # H, on Pmax
REACTANCE = 0.3  # X′d
NO_LIMIT = 9000  # Mvar; files write 9999 for a limit that they do not know
NO_PMAX = 1e6  # MW; CGMES gives the largest float there, which would make the machine an infinite bus
# A round rotor's damping stands for a tuned stabiliser. Small swings decay at this rate, in 1/s. Its power is limited,
# as a stabiliser's is, or it would brake the rotor during a fault and lengthen the critical clearing time.
DECAY = 0.75
MOST_DAMPING = 0.02
LEAST_REACTANCE = 0.15  # X′d
POWER_FACTOR = 0.9  # Pmax on the rating
# The reactive power that a round rotor can absorb, and stay stable.
MOST_ABSORBED = 0.35
ROUND_ROTOR = {"tdo": 6.0, "tqo": 0.8, "tdo2": 0.04, "tqo2": 0.06, "s1": 0.05, "s12": 0.25}
ABOVE_TRANSIENT = {"xd": 1.5, "xq": 1.4, "xq1": 0.25}  # added to X′d
BELOW_TRANSIENT = {"x2": 0.75, "xl": 0.5}  # shares of X′d
# A static exciter that its own bus feeds, so that it is weak during a fault. Without its under-excitation limiter, a
# small unit would fight a high voltage until it slipped.
LIMITER = {"most_absorbed": MOST_ABSORBED, "limiter_gain": 0.5}
EXCITER = ModelLayout(
    exciters.SIMPLE,
    exciters.SEXS,
    "",
    presets={"ratio": 0.1, "tb": 10, "ka": 50, "ta": 0.05, "vrmin": -4, "vrmax": 5, "own_supply": 0} | LIMITER,
)
GOVERNOR = ModelLayout(governors.SIMPLE, governors.TGOV1, "", presets={"droop": 0.05, "t1": 0.5, "t2": 2.1, "t3": 7.0})
WORDS = {
    TYPICAL_STAND_INS: "round rotors with a typical governor, exciter and damping",
    CLASSICAL_STAND_INS: "classical machines with no governor, exciter or damping",
}


def capacity_mw(gen: Any, unit: int) -> float:
    """Not MBASE, which MATPOWER cases mostly leave at 100. A condenser is as large as its reactive range."""
    limits = (gen.qmin[unit], gen.qmax[unit])
    reactive = [abs(limit) for limit in limits if gen.pmax[unit] < 1 and abs(limit) < NO_LIMIT]
    return max(gen.pmax[unit] * (gen.pmax[unit] < NO_PMAX), np.hypot(gen.pg[unit], gen.qg[unit]), *reactive, 1e-3)


def fill_classical(m: Any, capacity: float, inertia: float, reactance: float) -> None:
    """From figures on 100 MVA. H and X′d are NaN unless the grid gives them."""
    m.kind, m.slots = machines.CLASSICAL, 2
    m.rating = capacity
    m.h = inertia / m.rating if inertia > 0 else SECONDS
    m.x2 = reactance * m.rating if reactance > 0 else REACTANCE


def fill_round_rotor(m: Any, capacity: float, inertia: float, reactance: float, output: complex) -> None:
    m.kind, m.slots = machines.ROUND, len(machines.STATES)
    size = capacity / POWER_FACTOR
    # The Pmax of an area's equivalent says little of its size, so the rating must also give a real machine's X′d.
    if reactance > 0:
        size = np.clip(size, LEAST_REACTANCE / reactance, REACTANCE / reactance)
    m.rating = max(size, abs(output), -output.imag / MOST_ABSORBED)
    m.h = inertia / m.rating if inertia > 0 else SECONDS * POWER_FACTOR
    m.xd1 = reactance * m.rating if reactance > 0 else REACTANCE
    for name, value in ROUND_ROTOR.items():
        m[name] = value
    for name, added in ABOVE_TRANSIENT.items():
        m[name] = m.xd1 + added
    for name, share in BELOW_TRANSIENT.items():
        m[name] = share * m.xd1
    m.relative_damping, m.most_damping = 4 * m.h * DECAY, MOST_DAMPING
