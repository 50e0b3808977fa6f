"""Exciters. Each takes the voltage error and gives the field voltage; its `start` gives the error at rest.

Each follows the block diagram of its name in the PSS/E Model Library. Types are those of IEEE Std 421.5, whose
symbols the constants keep. Excitation limiters' inputs are left out; only a stand-in has an under-excitation limiter.
"""

from typing import Any

import numpy as np

from ..support.kernels import part
from .blocks import (
    Signals,
    clip,
    fit_saturation,
    integrator,
    lag,
    lead_lag,
    limited_lag,
    limited_pi,
    never_instant,
    saturation,
    start_at,
    washout,
    within,
)
from .layouts import ANY_VALUE, ModelLayout, named_states, record_fields

SIMPLE, COMMUTATOR, ALTERNATOR, STATIC, COMPOUND, DIGITAL = range(1, 7)
# Every exciter's first state is the voltage's transducer.
TRANSDUCER = 0
SEXS = named_states("transducer", "lead_lag", "efd")
DC = named_states("transducer", "lead_lag", "vr", "efd", "feedback", "feedback_lag")
AC = named_states("transducer", "lead_lag", "va", "ve", "feedback")
ST1 = named_states("transducer", "lead_lag", "va", "feedback", "second_lead_lag")
ST3 = named_states("transducer", "lead_lag", "vr", "vm")
ST4 = named_states("transducer", "outer_integral", "vr", "inner_integral")
AFTER_AMPLIFIER = 2  # ESST1A's code for where its stabiliser enters


@part
def _simple(c: Any, error: float, s: Signals) -> float:
    """SEXS, the simplified excitation system, and SCRX, which may be fed by its bus and has a crowbar."""
    absorbed = -(s.terminal * s.current.conjugate()).imag
    error += c.limiter_gain * max(absorbed - c.most_absorbed, 0.0)
    shaped = lead_lag(c, SEXS.lead_lag, error, c.ratio * c.tb, c.tb)
    field = limited_lag(c, SEXS.efd, c.ka * shaped, c.ta, c.vrmin, c.vrmax)
    if c.crowbar > 0 and s.field_current < 0:
        return -c.crowbar * s.field_current
    return field if c.own_supply else field * s.voltage


def _start_simple(c: Any, field: float, s: Signals) -> float:
    regulator = within(c, field if c.own_supply else field / s.voltage, "vrmin", "vrmax")
    error = regulator / c.ka
    c.x[SEXS.efd], c.x[SEXS.lead_lag] = regulator, error
    return error


@part
def _commutator(c: Any, error: float, s: Signals) -> float:
    """Types DC1A and DC2A (ESDC1A, ESDC2A), and their forerunners IEEET1, IEEET2, IEEEX1, IEEEX2, EXDC1 and EXDC2."""
    field = max(c.x[DC.efd], c.floor)
    fed_back = c.x[DC.vr] if c.from_regulator else field
    feedback = lag(c, DC.feedback_lag, washout(c, DC.feedback, fed_back, c.kf, c.tf), c.tf2)
    shaped = lead_lag(c, DC.lead_lag, error - feedback, c.tc, c.tb)
    supply = s.voltage if c.bus_fed else 1.0
    regulator = limited_lag(c, DC.vr, c.ka * shaped, c.ta, supply * c.vrmin, supply * c.vrmax)
    return integrator(c, DC.efd, (regulator - c.ke * field - saturation(c, field)) / c.te, c.floor, np.inf)


def _start_commutator(c: Any, field: float, s: Signals) -> float:
    fit_saturation(c, c.e1, c.se1, c.e2, c.se2)
    # In PSS/E a 0 asks for the value that suits: a ceiling at the second saturation point, and a field
    # rheostat that leaves the regulator at a tenth of it.
    if c.vrmax == 0:
        c.vrmax = (c.se2 + max(c.ke, 0)) * c.e2
        c.vrmin = -c.vrmax
    if c.ke == 0:
        c.ke = (c.vrmax / 10 - saturation(c, field)) / field
    c.floor = min(c.floor, field)
    if c.from_regulator:
        c.ta = never_instant(c.ta)
    supply = s.voltage if c.bus_fed else 1
    regulator = within(c, c.ke * field + saturation(c, field), "vrmin", "vrmax", supply)
    error = regulator / c.ka
    c.x[DC.lead_lag], c.x[DC.vr], c.x[DC.efd] = error, regulator, field
    c.x[DC.feedback] = regulator if c.from_regulator else field
    return error


@part
def _rectified(source: float, drop: float) -> float:
    """What a bridge makes of its source's voltage, VE·FEX(IN), where `drop` is KC times the field current."""
    loading = drop / max(source, 1e-9)
    if loading <= 0.433:
        return source * (1 - 0.577 * max(loading, 0.0))
    if loading <= 0.75:
        return source * np.sqrt(0.75 - loading**2)
    return source * max(1.732 * (1 - loading), 0.0)


def _source_for(field: float, kc: float) -> float:
    """The VE that a bridge turns into this field voltage at rest: its inverse in the mode that fits."""
    in_each_mode = field * np.array([1 + 0.577 * kc, np.sqrt((1 + kc**2) / 0.75), 1 / 1.732 + kc])
    return min(in_each_mode, key=lambda source: abs(_rectified(source, kc * field) - field))


@part
def _alternator(c: Any, error: float, s: Signals) -> float:
    """Type AC1A (ESAC1A), its forerunners EXAC1 and EXAC1A, and EXAC2, which adds a second amplifier and a limiter."""
    source = max(c.x[AC.ve], 0.0)
    field = _rectified(source, c.kc * s.field_current)
    exciting = c.ke * source + saturation(c, source) + c.kd * s.field_current  # VFE
    feedback = washout(c, AC.feedback, field if c.from_field else exciting, c.kf, c.tf)
    shaped = lead_lag(c, AC.lead_lag, error - feedback, c.tc, c.tb)
    order = limited_lag(c, AC.va, c.ka * shaped, c.ta, c.vamin, c.vamax) - c.kh * exciting
    if c.kl > 0:
        order = min(order, c.kl * (c.vlr - exciting))
    integrator(c, AC.ve, (clip(c.kb * order, c.vrmin, c.vrmax) - exciting) / c.te, 0.0, np.inf)
    return field


def _start_alternator(c: Any, field: float, s: Signals) -> float:
    fit_saturation(c, c.e1, c.se1, c.e2, c.se2)
    source = _source_for(field, c.kc)
    exciting = within(c, c.ke * source + saturation(c, source) + c.kd * field, "vrmin", "vrmax")
    if c.kl > 0:
        within(c, exciting * (1 + 1 / (c.kl * c.kb)), "vrmin", "vlr")
    amplifier = within(c, exciting / c.kb + c.kh * exciting, "vamin", "vamax")
    error = amplifier / c.ka
    c.x[AC.lead_lag], c.x[AC.va], c.x[AC.ve] = error, amplifier, source
    c.x[AC.feedback] = field if c.from_field else exciting
    return error


@part
def _static(c: Any, error: float, s: Signals, stabilising: float) -> float:
    """Type ST1A (ESST1A), whose stabiliser may enter after the amplifier, and its forerunner EXST1."""
    late = stabilising if c.entry == AFTER_AMPLIFIER else 0.0
    added = late - max(c.klr * (s.field_current - c.ilr), 0.0)
    damped = clip(error - late - washout(c, ST1.feedback, c.x[ST1.va] + added, c.kf, c.tf), c.vimin, c.vimax)
    shaped = lead_lag(c, ST1.lead_lag, damped, c.tc, c.tb)
    shaped = lead_lag(c, ST1.second_lead_lag, shaped, c.tc1, c.tb1)
    regulator = limited_lag(c, ST1.va, c.ka * shaped, c.ta, c.vamin, c.vamax) + added
    drop = c.kc * s.field_current
    return clip(regulator, s.voltage * c.vrmin - c.lowers_floor * drop, s.voltage * c.vrmax - drop)


def _start_static(c: Any, field: float, s: Signals) -> float:
    if c.kf:
        c.ta = never_instant(c.ta)
    if c.klr > 0:
        within(c, field, "vrmin", "ilr")
    within(c, field * (1 + c.kc), "vrmin", "vrmax", s.voltage)
    start_at(c, within(c, field, "vamin", "vamax"), ST1.va, ST1.feedback)
    error = within(c, field / c.ka, "vimin", "vimax")
    start_at(c, error, ST1.lead_lag, ST1.second_lead_lag)
    return error


@part
def _supply(c: Any, s: Signals) -> float:
    """The voltage VB that the machine's own terminals give a static exciter."""
    gain = c.kp * np.exp(1j * np.radians(c.angle)) if c.angle else complex(c.kp)
    source = abs(gain * s.terminal + 1j * (c.ki + gain * c.xl) * s.current)
    return min(_rectified(source, c.kc * s.field_current), c.vbmax)


@part
def _compound(c: Any, error: float, s: Signals) -> float:
    """Type ST3A (ESST3A)."""
    shaped = lead_lag(c, ST3.lead_lag, clip(error, c.vimin, c.vimax), c.tc, c.tb)
    regulator = limited_lag(c, ST3.vr, c.ka * shaped, c.ta, c.vrmin, c.vrmax)
    supply = _supply(c, s)
    feedback = min(c.kg * supply * clip(c.x[ST3.vm], c.vmmin, c.vmmax), c.vgmax)
    return supply * limited_lag(c, ST3.vm, c.km * (regulator - feedback), c.tm, c.vmmin, c.vmmax)


def _start_compound(c: Any, field: float, s: Signals) -> float:
    c.tm = never_instant(c.tm)
    firing = within(c, field / _supply(c, s), "vmmin", "vmmax")
    regulator = within(c, firing / c.km + min(c.kg * field, c.vgmax), "vrmin", "vrmax")
    error = within(c, regulator / c.ka, "vimin", "vimax")
    c.x[ST3.lead_lag], c.x[ST3.vr], c.x[ST3.vm] = error, regulator, firing
    return error


@part
def _digital(c: Any, error: float, s: Signals) -> float:
    """Type ST4B (ESST4B): two PI controllers, one inside the other."""
    outer = limited_pi(c, ST4.outer_integral, c.kpr * error, c.kir * error, c.vrmin, c.vrmax)
    regulator = lag(c, ST4.vr, outer, c.ta)
    supply = _supply(c, s)
    # The inner loop has no lag, so it is solved for its output.
    firing = clip((c.kpm * regulator + c.x[ST4.inner_integral]) / (1 + c.kpm * c.kg * supply), c.vmmin, c.vmmax)
    inner_error = regulator - c.kg * supply * firing
    return supply * limited_pi(c, ST4.inner_integral, c.kpm * inner_error, c.kim * inner_error, c.vmmin, c.vmmax)


def _start_digital(c: Any, field: float, s: Signals) -> float:
    firing = within(c, field / _supply(c, s), "vmmin", "vmmax")
    # Without an integral, a loop needs an error to hold its output.
    inner_error = 0 if c.kim else firing / (c.kpm or 1)
    regulator = within(c, c.kg * field + inner_error, "vrmin", "vrmax")
    c.x[ST4.inner_integral] = firing if c.kim else 0
    c.x[ST4.vr] = regulator
    c.x[ST4.outer_integral] = regulator if c.kir else 0
    return 0 if c.kir else regulator / c.kpr


def _dc_layout(constants: str, **presets: float) -> ModelLayout:
    return ModelLayout(COMMUTATOR, DC, constants, "ka te", presets, {"Switch": 0})


DC1 = "tr ka ta tb tc vrmax vrmin ke te kf tf Switch e1 se1 e2 se2"
AC1 = "tr tb tc ka ta vamax vamin te kf tf kc kd ke e1 se1 e2 se2"
ONE_AMPLIFIER = {"kb": 1, "vrmax": 999.0, "vrmin": -999.0}
FREE_AMPLIFIER = {"vamax": np.inf, "vamin": -np.inf, "lowers_floor": 1}
MODELS = {
    "SEXS": ModelLayout(SIMPLE, SEXS, "ratio tb ka ta vrmin vrmax", "ka", {"own_supply": 1}),
    "SCRX": ModelLayout(SIMPLE, SEXS, "ratio tb ka ta vrmin vrmax own_supply crowbar", "ka"),
    "IEEET1": _dc_layout("tr ka ta vrmax vrmin ke te kf tf Switch e1 se1 e2 se2", floor=-np.inf),
    "IEEET2": _dc_layout("tr ka ta vrmax vrmin ke te kf tf tf2 e1 se1 e2 se2", floor=-np.inf, from_regulator=1),
    "IEEEX1": _dc_layout(DC1, floor=-np.inf),
    "IEEEX2": _dc_layout("tr ka ta tb tc vrmax vrmin ke te kf tf tf2 e1 se1 e2 se2", floor=-np.inf, from_regulator=1),
    "EXDC1": _dc_layout(DC1, floor=-np.inf),
    "EXDC2": _dc_layout(DC1, floor=-np.inf, bus_fed=1),
    "ESDC1A": _dc_layout(DC1),
    "ESDC2A": _dc_layout(DC1, bus_fed=1),
    "ESAC1A": ModelLayout(ALTERNATOR, AC, f"{AC1} vrmax vrmin", "ka te", {"kb": 1}),
    "EXAC1": ModelLayout(ALTERNATOR, AC, AC1, "ka te", ONE_AMPLIFIER),
    "EXAC1A": ModelLayout(ALTERNATOR, AC, AC1, "ka te", ONE_AMPLIFIER | {"from_field": 1}),
    "EXAC2": ModelLayout(
        ALTERNATOR,
        AC,
        "tr tb tc ka ta vamax vamin kb vrmax vrmin te kl kh kf tf kc kd ke vlr e1 se1 e2 se2",
        "ka kb te",
    ),
    "EXST1": ModelLayout(STATIC, ST1, "tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf", "ka", FREE_AMPLIFIER),
    "ESST1A": ModelLayout(
        STATIC,
        ST1,
        "UEL entry tr vimax vimin tc tb tc1 tb1 ka ta vamax vamin vrmax vrmin kc kf tf klr ilr",
        "ka",
        left_out={"UEL": ANY_VALUE},
    ),
    "ESST3A": ModelLayout(
        COMPOUND,
        ST3,
        "tr vimax vimin km tc tb ka ta vrmax vrmin kg kp ki vbmax kc xl vgmax angle tm vmmax vmmin",
        "ka km vbmax",
    ),
    "ESST4B": ModelLayout(
        DIGITAL, ST4, "tr kpr kir vrmax vrmin ta kpm kim vmmax vmmin kg kp ki vbmax kc xl angle", "kpr vbmax"
    ),
}
# Any other exciter gets a plain regulator: a transient gain of 20, and a ceiling of 5 p.u.
OTHERS = r"ES[ADSU]|EX[A-Z2]|IEE[ET][TX]\d|IEET|(AC|DC|ST)\d+[A-C]|URST|REXSY|BBSEX|BUDCZT|CELIN|EMAC|IVOEX"
TYPICAL = ModelLayout(
    SIMPLE,
    SEXS,
    "",
    presets={"ratio": 0.2, "tb": 5, "ka": 100, "ta": 0.05, "vrmin": -3, "vrmax": 5, "own_supply": 1},
    like="a typical SEXS",
)
RECORD = np.dtype(record_fields(MODELS, "reference", "knee", "steepness", "limiter_gain", "most_absorbed"), align=True)
# Each numerator's constant, with the time constant that it cannot act without.
LEADS = {kind: {"tc": "tb", "tc1": "tb1", "kf": "tf"} for kind in (COMMUTATOR, ALTERNATOR, STATIC, COMPOUND)}
STARTS = {
    SIMPLE: _start_simple,
    COMMUTATOR: _start_commutator,
    ALTERNATOR: _start_alternator,
    STATIC: _start_static,
    COMPOUND: _start_compound,
    DIGITAL: _start_digital,
}


def start(c: Any, s: Signals) -> None:
    c.x[TRANSDUCER] = s.voltage
    c.reference = s.voltage + STARTS[c.kind](c, s.field_current, s)


@part
def respond(c: Any, s: Signals, stabilising: float) -> None:
    error = c.reference - lag(c, TRANSDUCER, s.voltage, c.tr) + stabilising
    if c.kind == SIMPLE:
        c.output = _simple(c, error, s)
    elif c.kind == COMMUTATOR:
        c.output = _commutator(c, error, s)
    elif c.kind == ALTERNATOR:
        c.output = _alternator(c, error, s)
    elif c.kind == STATIC:
        c.output = _static(c, error, s, stabilising)
    else:
        c.output = _compound(c, error, s) if c.kind == COMPOUND else _digital(c, error, s)
