"""Protection against swings: distance and out-of-step relays on branches, and pole-slip relays on machines.

A relay that picks up is committed: its breaker opens at `due`, whatever happens meanwhile.
"""

from typing import Any

import numpy as np

from ..grid.network import JUMPER_REACTANCE, Network
from ..support.arrays import Bools, Complexes, totals
from ..support.kernels import part

DISTANCE, OUT_OF_STEP, POLE_SLIP = "distance", "out-of-step", "pole-slip"
# What is read at every step stands apart from the rest, to stay in the processor's cache.
ENDS = np.dtype([("from_bus", np.uint32), ("to_bus", np.uint32), ("unshift", complex)], align=True)
RELAY = np.dtype(
    [
        *((name, np.int64) for name in ("armed", "by_distance")),
        *((name, float) for name in ("at_from", "at_to", "due", "lead")),
    ],
    align=True,
)


@part
def _has_passed(before: complex, now: complex) -> bool:
    """Whether a phasor has crossed 180° on its straight way between these."""
    crosses = (before.imag > 0) != (now.imag > 0)
    return crosses and (before.real * now.imag - now.real * before.imag) * (now.imag - before.imag) < 0


@part
def watch_branches(ends: Any, relays: Any, earlier: Complexes, voltage: Complexes, due: float) -> bool:
    """Whether any relay picks up. `lead` is then above 0 if the from bus ran ahead."""
    has_picked_up = False
    for branch in range(len(ends)):
        own = ends[branch]
        near, far = voltage[own.from_bus], voltage[own.to_bus]
        across = near * far.conjugate() * own.unshift
        before = earlier[own.from_bus] * earlier[own.to_bus].conjugate() * own.unshift
        # Neither relay can act below 90°.
        if (across.real >= 0 and before.real >= 0) or not relays[branch].armed:
            continue
        relay = relays[branch]
        is_inside = across.real < relay.at_from * (near.real**2 + near.imag**2)
        is_inside |= across.real < relay.at_to * (far.real**2 + far.imag**2)
        if is_inside or _has_passed(before, across):
            relay.armed = 0
            relay.due = due
            relay.by_distance = is_inside
            relay.lead = before.imag
            has_picked_up = True
    return has_picked_up


@part
def watch_machines(machines: Any, voltage: Complexes, is_blind: bool, due: float) -> bool:
    has_picked_up = False
    for m in machines:
        against = 1j * m.rotor * voltage[m.bus].conjugate()
        if m.on and m.armed and not is_blind and _has_passed(m.against, against):
            m.armed = 0
            m.due = due
            has_picked_up = True
        m.against = against
    return has_picked_up


def branch_relays(network: Network, reach: float, blocked: Bools) -> tuple[Any, Any]:
    branch = network.branch
    ends, relays = np.zeros(len(blocked), ENDS), np.zeros(len(blocked), RELAY)
    ends["from_bus"], ends["to_bus"] = network.from_bus, network.to_bus
    ends["unshift"] = np.exp(-1j * np.radians(branch.shift))
    relays["armed"] = ~blocked
    # V/I is inside the mho circle of diameter r·Z when Re((r·Z·I − V)·V*) > 0. A line's I is y·V − V′/Z,
    # which makes that Re(V·V′*) < (Re(Z·y) − 1/r)·|V|².
    at_from, _, _, at_to = network.two_ports
    impedance = branch.r + 1j * branch.x
    is_line = _has_zone_one(network) & (reach > 0)
    for end, own in (("at_from", at_from), ("at_to", at_to)):
        relays[end] = np.where(is_line, (impedance * own).real - 1 / max(reach, 1e-9), -np.inf)
    return ends, relays


def _has_zone_one(network: Network) -> Bools:
    """The real lines. A section in series with a capacitor is not set to its own impedance, so it has none."""
    branch, from_bus, to_bus = network.branch, network.from_bus, network.to_bus
    is_line = (branch.kind == "line") & (branch.tap == 1) & (branch.shift == 0) & (branch.x_asym == 0)
    pairs = np.unique(np.sort([from_bus, to_bus], axis=0), axis=1)
    is_passed_through = np.bincount(pairs.ravel(), minlength=network.size) == 2
    is_passed_through &= (network.bus.pd == 0) & (network.per_bus(np.ones(len(network.gen_bus))) == 0)
    compensated = is_line & (branch.x < 0)
    while True:
        joints = is_passed_through & (totals(np.append(from_bus, to_bus), np.tile(compensated, 2), network.size) > 0)
        grown = compensated | (is_line & (joints[from_bus] | joints[to_bus]))
        if (grown == compensated).all():
            return is_line & ~compensated & (branch.r >= 0) & (branch.x > JUMPER_REACTANCE)
        compensated = grown
