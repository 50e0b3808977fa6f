"""Each model at rest, and its answer to a step against the transfer function of its block diagram."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import isc_core as isc
from isc_core.schemes.rescues.screening import calm_run
from isc_core.simulator.assignment import FAMILIES
from isc_core.simulator.blocks import Signals
from isc_core.simulator.conditions import conditions_for
from isc_core.simulator.exciters import ST4
from isc_core.simulator.fleet import fleet_at_rest
from isc_core.support.progress import Monitor
from models import CONSTANTS, record
from ring import DYR, MACHINE, says, with_dyr

MODELS = [(family, name) for family, module in FAMILIES.items() for name in module.MODELS]
TIMES, STEP = np.array([0.05, 0.2, 0.5, 1, 2, 4]), 1e-5


@pytest.mark.parametrize(("family", "name"), MODELS)
def test_each_model_rests_until_something_happens_and_then_acts(family, name, tmp_path):
    base = DYR + record("SEXS") * (family == "stabiliser")
    own = MACHINE.format(3, 4) + record(name) if family == "machine" else base + record(name)
    grid = with_dyr(tmp_path, own, keyword="dynamics")
    flat = isc.simulate(grid, None)
    assert (flat.angles - flat.angles.iloc[0]).abs().max().max() < 1e-3
    assert (flat.voltages - flat.voltages.iloc[0]).abs().max().max() < 1e-5
    assert not any(says(flat, words) for words in ("left out", "widened", "stands in"))

    fault = isc.Fault(2, 0.08, ["2-3"])
    run, finer = (isc.simulate(grid, fault, until=4, step=step) for step in (0.005, 0.001))
    assert run.survives
    assert (run.swings - finer.swings).abs().max().max() < 0.02 * finer.swings.abs().max().max()
    if family != "machine":
        without = isc.simulate(with_dyr(tmp_path, base, keyword="dynamics"), fault, until=4)
        assert (run.angles - without.angles).abs().max().max() > 0.01


def test_a_flux_too_quick_for_long_steps_neither_blows_up_nor_spoils_screening(tmp_path):
    quick = "1 'GENROU' 1 6 0.04 0.8 0.012 4 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 /\n"
    grid = with_dyr(tmp_path, MACHINE.format(3, 4) + quick + record("SEXS"), keyword="dynamics")
    fault = isc.Fault(2, 0.02)
    long, finer = (isc.simulate(grid, fault, until=4, step=step) for step in (0.01, 0.001))
    assert not says(long, "too small")
    assert (long.swings - finer.swings).abs().max().max() < 0.02 * finer.swings.abs().max().max()
    assert calm_run(grid, fault, conditions_for(grid, fault), Monitor())


def step_of(transfer, points=40):
    """At `TIMES`, by Talbot's inversion of the Laplace transform."""
    angles = np.arange(1, points) * np.pi / points
    contour = np.append(1, angles * (1 / np.tan(angles) + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles / np.tan(angles) - 1) / np.tan(angles)))
    radii = 0.4 * points / TIMES
    s = radii[:, None] * contour
    return radii / points * (np.exp(TIMES[:, None] * s) * transfer(s) / s * weights).real.sum(axis=1)


def lag(s, time, lead=0):
    return (1 + s * lead) / (1 + s * time)


def washout(s, time):
    return s * time / (1 + s * time)


def closed(forward, back):
    return forward / (1 + forward * back)


def direct(s, shaping=1):
    return 50 * shaping * lag(s, 0.05)


def alternator(s):
    return closed(200 * lag(s, 1, 0.5) * lag(s, 0.02) / (1 + 0.8 * s), 0.03 * washout(s, 1))


def two_amplifiers(s):
    return closed(200 * lag(s, 0.02) * closed(2 / (1 + 0.8 * s), 0.5), 0.03 * washout(s, 1))


def general(s):
    """Its droop is on the electrical power, which does not move here. Trate is 0.6 of MBASE."""
    return -0.6 * ((10 + 2 / s + 0.5 * s * lag(s, 0.2)) * lag(s, 0.4) * 1.5 * lag(s, 0.5, 0.1) + 0.3)


def general_on_power(s):
    return (general(s) + 0.6 * 0.3) * (0.05 + 0.01 / s) * lag(s, 1) / 0.6


def ramp(s):
    return (1 + 0.5 * s) / (1 + 0.1 * s) ** 5


def phased(s):
    return 6 * lag(s, 0.04, 0.2) * lag(s, 0.03, 0.3)


def on_speed(s):
    return washout(s, 8) * washout(s, 7) * lag(s, 0.03) * ramp(s) * phased(s)


def steam(s):
    return -20 * lag(s, 0.1) * lag(s, 0.2) * lag(s, 0.3) * (0.3 + lag(s, 7) * (0.4 + 0.3 * lag(s, 0.5)))


# Exciters answer their reference here, without saturation and a rectifier's drop.
TRANSFERS = [
    (
        "ESST1A",
        "reference",
        lambda s: closed(200 * lag(s, 10, 1) * lag(s, 0.2, 0.3) * lag(s, 0.01), 0.002 * washout(s, 1)),
    ),
    ("EXDC1", "reference", lambda s: closed(direct(s, lag(s, 1, 0.5)) / (1 + 0.5 * s), 0.06 * washout(s, 1))),
    ("IEEET2", "reference", lambda s: closed(direct(s), 0.06 * washout(s, 1) * lag(s, 0.4)) / (1 + 0.5 * s)),
    (
        "IEEEX2",
        "reference",
        lambda s: closed(direct(s, lag(s, 1, 0.5)), 0.06 * washout(s, 1) * lag(s, 0.4)) / (1 + 0.5 * s),
    ),
    ("EXAC1", "reference", alternator),
    ("EXAC1A", "reference", alternator),
    ("EXAC2", "reference", two_amplifiers),
    ("WSIEG1", "speed", steam),
    ("IEESGO", "speed", steam),
    ("GGOV1", "speed", general),
    ("GGOV1", "electrical", general_on_power),
    ("PSS2A", "speed", on_speed),
    ("PSS2A", "electrical", lambda s: 0.6 * washout(s, 6) * lag(s, 5) * (ramp(s) - 1) * phased(s)),
    ("PSS2B", "speed", lambda s: on_speed(s) * lag(s, 0.05, 0.1)),
    (
        "STAB2A",
        "electrical",
        lambda s: -((1.1 * washout(s, 4)) ** 3) * (0.3 * lag(s, 2) + 0.5) * (0.9 * lag(s, 0.05)) ** 2,
    ),
]
# IEESGO's shares of 0.7 and 3/7 are the steam turbine's above.
OWN = {"IEESGO": "0.1 0 0.2 0.3 7 0.5 20 0.7 0.428571 1 0"}


def step_answer(name, constants, signal, folder):
    family = next(family for family, module in FAMILIES.items() if name in module.MODELS)
    dyr = DYR + record("SEXS") * (family == "stabiliser") + f"1 '{name}' 1 {constants} /"
    fleet = fleet_at_rest(with_dyr(folder, dyr, keyword="dynamics")).fleet
    control, signals = getattr(fleet, f"{family}s").view(np.recarray)[0], Signals(*fleet.measured[0].tolist())
    if family == "exciter":
        control.steepness = control.se1 = control.kc = 0
        FAMILIES[family].start(control, signals)
        control.reference += STEP
    else:
        signals = signals._replace(**{signal: getattr(signals, signal) + STEP})
    states, output = control.x.copy(), control.output

    def rates(_, change):
        control.x[:] = states + STEP * change
        FAMILIES[family].respond(control, signals, *[0.0] * (family == "exciter"))
        return control.dx / STEP

    changes = solve_ivp(rates, (0, TIMES[-1]), 0 * states, t_eval=TIMES, rtol=1e-5, atol=1e-7).y.T
    return np.array([(rates(0, change), (control.output - output) / STEP)[1] for change in changes])


@pytest.mark.parametrize(("name", "signal", "transfer"), TRANSFERS, ids=[f"{a} {b}" for a, b, _ in TRANSFERS])
def test_a_step_is_answered_as_the_block_diagram_says(name, signal, transfer, tmp_path):
    answer, expected = step_answer(name, OWN.get(name, CONSTANTS[name]), signal, tmp_path), step_of(transfer)
    assert answer == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["GENROE", "GENSAE"])
def test_exponential_saturation_gives_the_textbooks_field_current(name, tmp_path):
    """At rest, Ifd = (1 + S)·ψd + (Xd − X″d)·Id, with S = S(1.0)·ψ^x through S(1.2)."""
    fleet = fleet_at_rest(with_dyr(tmp_path, MACHINE.format(3, 4) + record(name), keyword="dynamics")).fleet
    machine, rest = fleet.machines[0], fleet.measured[0]
    to_rotor = 1j * np.exp(-1j * machine["first_angle"])
    flux = (rest["terminal"] + 0.25j * rest["current"]) * to_rotor
    saturated = 0.1 * abs(flux) ** (np.log(4) / np.log(1.2))
    drop = (machine["xd"] - 0.25) * (rest["current"] * to_rotor).real
    assert rest["field_current"] == pytest.approx((1 + saturated) * flux.imag + drop)


@pytest.mark.parametrize(("t1", "t3"), [(0, 3), (3, 0), (0.2, 3)])
def test_the_lead_of_ieesgo_acts_whichever_lag_is_zero(t1, t3, tmp_path):
    answer = step_answer("IEESGO", f"{t1} 2 {t3} 0.3 0 0 20 0 0 1 0", "speed", tmp_path)
    assert answer == pytest.approx(step_of(lambda s: -20 * lag(s, t1) * lag(s, t3, 2) * lag(s, 0.3)), abs=0.04)


@pytest.mark.parametrize(("kim", "kg"), [(0, 0), (5, 0.05)])
def test_the_integrals_of_esst4b_do_not_wind_up_during_a_fault(kim, kg, tmp_path):
    dyr = f"{DYR}1 'ESST4B' 1 0 4 4 1 -0.9 0 1 {kim} 1 -0.9 {kg} 6 0 8 0.1 0 0 /"
    run = isc.simulate(with_dyr(tmp_path, dyr, keyword="dynamics"), isc.Fault(1, 0.1), until=0.1001).simulation
    exciter, at_rest = run.fleet.exciters[0], run.at_rest.fleet.exciters[0]
    integrals = [ST4.outer_integral, ST4.inner_integral]
    assert exciter["x"][integrals] == pytest.approx(at_rest["x"][integrals], abs=0.002)
