"""Synchronous machines, per unit on their own rating. Each is a voltage behind an impedance.

They follow the block diagrams of GENCLS, GENROU, GENROE, GENSAL and GENSAE in the PSS/E Model Library. Among the
constants, a 1 marks a transient value and a 2 a subtransient one. Phasors on the rotor are d + jq.
"""

import cmath
from typing import Any

import numpy as np

from ..support.arrays import Floats
from ..support.kernels import part
from .blocks import Signals, clip, fit_saturation, saturation
from .layouts import ANY_VALUE, ModelLayout, record_fields

CLASSICAL, ROUND, SALIENT = 1, 2, 3
# The slots of the states: δ, Δω, the transient voltages E′q and E′d, and the dampers' fluxes ψkd and ψkq.
STATES = ANGLE, SPEED, EQ, ED, KD, KQ = range(6)
# Of a reactance that is out of order: beyond this it is no rounding, and the record is not used.
MOST_MENDED = 1.25

ROUND_ROTOR = "tdo tdo2 tqo tqo2 h damping xd xq xd1 xq1 x2 xl s1 s12"
SALIENT_POLE = "tdo tdo2 tqo2 h damping xd xq xd1 x2 xl s1 s12"


def _with_both_axes(last: str) -> ModelLayout:
    """A model that has an X″q of its own, and ends with one more constant of saturation."""
    constants = f"tdo tdo2 tqo tqo2 h damping xd xq xd1 xq1 x2 X″q xl s1 s12 {last}"
    return ModelLayout(ROUND, STATES, constants, "tdo x2", left_out={"X″q": "x2", last: 0}, like="GENROU")


MODELS = {
    "GENCLS": ModelLayout(CLASSICAL, (ANGLE, SPEED), "h damping", "x2"),
    "GENROU": ModelLayout(ROUND, STATES, ROUND_ROTOR, "tdo x2"),
    "GENSAL": ModelLayout(SALIENT, STATES, SALIENT_POLE, "tdo x2"),
    "GENROE": ModelLayout(ROUND, STATES, ROUND_ROTOR, "tdo x2", {"exponential": 1}),
    "GENSAE": ModelLayout(SALIENT, STATES, SALIENT_POLE, "tdo x2", {"exponential": 1}),
    "GENDCO": ModelLayout(ROUND, STATES, f"{ROUND_ROTOR} Ta", "tdo x2", left_out={"Ta": 0}, like="GENROU"),
    "GENTRA": ModelLayout(
        CLASSICAL,
        (ANGLE, SPEED),
        "T′do h damping Xd Xq x2 S(1.0) S(1.2) AF",
        "x2",
        left_out={"T′do": 0, "Xd": "x2", "Xq": "x2", "S(1.0)": 0, "S(1.2)": 0, "AF": ANY_VALUE},
        like="GENCLS",
    ),
    **dict.fromkeys(("GENTPJ1", "GENTPJ", "GENTPF", "GENQEJ"), _with_both_axes("Kis")),
    "GENQEC": _with_both_axes("Kw"),
}
OTHERS = "GEN[A-Z]"
TYPICAL = None
RECORD = np.dtype(
    [
        *record_fields(MODELS, "knee", "steepness", "exponent", "due", slots=len(STATES)),
        *((name, np.int64) for name in ("bus", "island", "on", "armed")),
        *((name, float) for name in ("rating", "weight", "first_angle", "tap", "fastest_rate")),
        # A stand-in's, which acts against its island's speed, and the most power that this takes.
        *((name, float) for name in ("relative_damping", "most_damping")),
        *((name, complex) for name in ("admittance", "step_up", "rotor", "inner", "against")),
    ],
    align=True,
)


@part
def inner_voltage(m: Any) -> complex:
    """Behind the subtransient reactance, on the rotor."""
    if m.kind == CLASSICAL:
        return complex(0.0, m.x[EQ])
    direct = (m.x2 - m.xl) / (m.xd1 - m.xl)
    flux_d = direct * m.x[EQ] + (1 - direct) * m.x[KD]
    if m.kind == SALIENT:
        return complex(m.x[KQ], flux_d)
    quadrature = (m.x2 - m.xl) / (m.xq1 - m.xl)
    return complex(quadrature * m.x[ED] + (1 - quadrature) * m.x[KQ], flux_d)


@part
def _saturated(m: Any, flux: float) -> float:
    """S(E)."""
    return m.s1 * flux**m.exponent if m.exponent else saturation(m, flux) / max(flux, 1e-9)


@part
def field_current(m: Any, inner: complex, current: complex) -> float:
    """Also sets the rates of the fluxes that do not depend on the field voltage."""
    if m.kind == CLASSICAL:
        return m.x[EQ]
    damper_d = m.x[EQ] - m.x[KD] - (m.xd1 - m.xl) * current.real
    m.dx[KD] = damper_d / m.tdo2
    unsaturated = m.x[EQ] + (m.xd - m.xd1) * (current.real + (m.xd1 - m.x2) / (m.xd1 - m.xl) ** 2 * damper_d)
    if m.kind == SALIENT and not m.exponential:  # GENSAL saturates on the direct axis alone
        m.dx[KQ] = ((m.xq - m.x2) * current.imag - m.x[KQ]) / m.tqo2
        return unsaturated + saturation(m, m.x[EQ])

    saturated = _saturated(m, np.sqrt(inner.real**2 + inner.imag**2))
    across = saturated * inner.real * (m.xq - m.xl) / (m.xd - m.xl)
    if m.kind == SALIENT:
        m.dx[KQ] = ((m.xq - m.x2) * current.imag - m.x[KQ] - across) / m.tqo2
    else:
        damper_q = m.x[ED] - m.x[KQ] + (m.xq1 - m.xl) * current.imag
        m.dx[KQ] = damper_q / m.tqo2
        reaction = (m.xq - m.xq1) * (current.imag - (m.xq1 - m.x2) / (m.xq1 - m.xl) ** 2 * damper_q)
        m.dx[ED] = (reaction - m.x[ED] - across) / m.tqo
    return unsaturated + saturated * inner.imag


@part
def drive(m: Any, s: Signals, field: float, mechanical: float, island_speed: float) -> None:
    """The swing equation and the field winding. H = 0 is an infinite bus."""
    assumed = clip(m.relative_damping * (s.speed - island_speed), -m.most_damping, m.most_damping)
    driving = mechanical - m.damping * s.speed - assumed
    # Torque is power over speed. Fluxes times currents are a torque already; a classical voltage's product is not.
    if m.kind == CLASSICAL:
        torque = (driving - s.electrical) / (1 + s.speed)
    else:
        torque = driving / (1 + s.speed) - s.electrical
        m.dx[EQ] = (field - s.field_current) / m.tdo
    m.dx[SPEED] = torque / (2 * m.h) if m.h > 0 else 0.0


def mend(m: Any) -> list[str]:
    """Put reactances that are just out of order in order, and say which."""
    if m.kind == CLASSICAL:
        return []
    if m.kind == ROUND and m.tqo <= 0:
        m.kind = SALIENT  # as the models that serve both rotors mark one
    pairs = [("X′d", "xd1", "Xd", "xd"), ("X″d", "x2", "X′d", "xd1"), ("X″d", "x2", "Xq", "xq")]
    if m.kind == ROUND:
        pairs.append(("X′q", "xq1", "Xq", "xq"))
    mended = []
    for label, name, bound_label, bound in pairs:
        if m[bound] < m[name] <= MOST_MENDED * m[bound]:
            m[name] = m[bound]
            mended.append(f"{label} is above {bound_label}, and is lowered to it")
    return mended


def times_for(step: float, m: np.ndarray) -> dict[str, Floats]:
    """The time constants of all machines, raised where such steps could not follow a flux even in a short circuit.

    The rates of an axis's two windings add up, and their sum must stay below one over the step.
    """
    times = {}
    for axis, is_wound in (("d", m["kind"] != CLASSICAL), ("q", m["kind"] == ROUND)):
        slow, quick, full = m[f"t{axis}o"], m[f"t{axis}o2"], m[f"x{axis}"]
        transient = np.where(is_wound, m[f"x{axis}1"], full)
        with np.errstate(all="ignore"):
            own = (m["x2"] - m["xl"]) / (transient - m["xl"])
            steps = 1 + (full - transient) * ((1 - own) / (transient - m["xl"]) + own**2 / m["x2"])
            times[f"t{axis}o"] = slow = np.where(is_wound, np.maximum(slow, 1.5 * step * steps), slow)
            left = 0.98 - np.where(is_wound, step * steps / slow, 0)
        times[f"t{axis}o2"] = np.where(
            m["kind"] == CLASSICAL, quick, np.maximum(quick, step * transient / m["x2"] / left)
        )
    return times


def flaw(m: Any) -> str:
    """What makes a detailed machine's reactances unusable, if anything."""
    in_order = m.x2 <= m.xd1 <= m.xd and m.xl < m.xd1 and m.x2 <= m.xq
    if m.kind == ROUND:
        in_order &= m.xl < m.xq1 <= m.xq
    return "" if m.kind == CLASSICAL or in_order else "its reactances do not fall from Xd to X'd, X''d and Xl"


def start(m: Any, bus_voltage: complex, current: complex) -> Signals:
    """Put it at rest with this current flowing into its bus."""
    bus_voltage, current = bus_voltage / m.tap, current * m.tap
    inner = bus_voltage + current / m.admittance
    if m.exponential and 0 < m.s1 < m.s12:
        m.exponent = np.log(m.s12 / m.s1) / np.log(1.2)
    elif m.kind != CLASSICAL:
        fit_saturation(m, 1.0, m.s1, 1.2, m.s12)
    # The rotor's q-axis lies along the voltage behind Xq, as far as saturation leaves that reactance.
    rest_of_xq = 0 if m.kind == CLASSICAL else m.xq - m.x2
    if m.kind == ROUND or m.exponential:
        rest_of_xq /= 1 + _saturated(m, abs(inner)) * (m.xq - m.xl) / (m.xd - m.xl)
    m.x[ANGLE] = m.first_angle = cmath.phase(inner + 1j * rest_of_xq * current)

    to_rotor = 1j * cmath.exp(-1j * m.first_angle)
    own, flowing = inner * to_rotor, current * to_rotor
    _start_fluxes(m, own, flowing)
    terminal = complex(bus_voltage + m.step_up * current)
    power = float((own * flowing.conjugate()).real)
    return Signals(
        speed=0.0,
        frequency=0.0,
        voltage=abs(terminal),
        voltage_rate=0.0,
        field_current=float(field_current(m, own, flowing)),
        electrical=power,
        mechanical=power,
        terminal=terminal,
        current=complex(current),
    )


def _start_fluxes(m: Any, own: complex, flowing: complex) -> None:
    """From its inner voltage and its current, both on the rotor."""
    m.x[EQ] = own.imag
    if m.kind != CLASSICAL:
        m.x[EQ] += (m.xd1 - m.x2) * flowing.real
        m.x[KD] = m.x[EQ] - (m.xd1 - m.xl) * flowing.real
        m.x[KQ] = own.real
    if m.kind == ROUND:
        m.x[ED] = own.real - (m.xq1 - m.x2) * flowing.imag
        m.x[KQ] = m.x[ED] + (m.xq1 - m.xl) * flowing.imag
