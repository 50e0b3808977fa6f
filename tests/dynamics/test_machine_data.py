"""Data as planners write it: two ways of saying the same give the same run, and what is not used is named."""

import numpy as np
import pytest
from scipy import signal

import isc_core as isc
from isc_widgets.sheets.sheet import sheet_html
from models import CONSTANTS, ROUND, SALIENT, STEAM, record
from ring import DYR, MACHINE, says, with_dyr
from stations import station, unit

FAULT = isc.Fault(1, 0.06)


def angles(grid, machine="1:1", fault=FAULT):
    return isc.simulate(grid, fault, until=4, relays=False).angles[machine].to_numpy()


def assert_alike(one, other, degrees=1e-3):
    assert np.ptp(one) > 1
    assert one == pytest.approx(other, abs=degrees)


@pytest.mark.parametrize("seed", range(6))
def test_a_machine_runs_the_same_on_any_base(seed, tmp_path):
    random = np.random.default_rng(seed)
    seconds, reactances = random.uniform(2.5, 7), random.uniform(0.7, 1.7) * np.array([1.8, 1.7, 0.3, 0.55, 0.25, 0.2])

    def on_base(scale):
        own = " ".join(map(str, [seconds / scale, 1 / scale, *reactances * scale]))
        governor = [f"'TGOV1' 1 {0.05 * scale} 0.5 {1 / scale} 0 2 7 0", "'WEHGOV' 1 1"][seed % 2]
        dyr = f"1 'GENROU' 1 6 0.04 0.8 0.06 {own} 0.1 0.4 /\n{record('ESST4B')}1 {governor} /"
        return angles(station(tmp_path, dyr, [unit(mbase=100 * scale)]))

    assert_alike(on_base(1), on_base(10 ** random.uniform(-1.2, 1)))


STATIC = "1 'ESST1A' 1 1 {} 0.02 9 -9 {} 200 0.01 99 -99 6 -5 0 0 1 0 9 /\n"
STABILISER = "1 'IEEEST' 1 1 0 0 0 0 0 0 0 0.15 0.03 0.15 0.03 5 5 {} {} -{} 0 0 /"
HYDRO = record("SEXS") + record("HYGOV")
SAME = {
    "a lead-lag in either place": [record("GENROU") + STATIC.format(1, lags) for lags in ("1 10 0 0", "0 0 1 10")],
    "a stabiliser at either entry": [
        record("GENROU")
        + STATIC.replace("0.01 99", "0 99").format(entry, "0 0 0 0")
        + STABILISER.format(10 * gain, gain / 10, gain / 10)
        for entry, gain in ((1, 1), (2, 200))
    ],
    "T'qo of 0": [
        f"1 'GENROU' 1 6.5 0.03 0 0.05 5 0 1.0 0.7 0.3 0.7 0.25 0.15 0.1 0.4 /\n{HYDRO}",
        record("GENSAL") + HYDRO,
    ],
    "X''d above X'd": [f"1 'GENSAL' 1 {SALIENT.replace('0.25', each)} /" for each in ("0.31", "0.3")],
    "WSIEG1": [record("GENROU") + record(name) for name in ("WSIEG1", "IEEEG1")],
}


@pytest.mark.parametrize("kind", SAME)
def test_two_ways_of_writing_a_unit_give_one_run(kind, tmp_path):
    assert_alike(*(angles(station(tmp_path, dyr)) for dyr in SAME[kind]))


def test_a_ke_of_zero_starts_the_regulator_at_a_tenth_of_its_ceiling(tmp_path):
    dyr = record("GENROU") + "1 'IEEET1' 1 0 25 0.06 1.5 -1.5 {} 0.5 0.06 1 0 0 0 0 0 /"
    field = isc.simulate(station(tmp_path, dyr.format(1)), None, until=0.1).simulation.at_rest.fleet.measured[
        "field_current"
    ][0]
    assert_alike(*(angles(station(tmp_path, dyr.format(ke))) for ke in (0, 0.15 / field)))


def test_a_machine_that_pumps_does_so_whatever_its_pmax(tmp_path):
    grids = [station(tmp_path, record("GENSAL"), [unit(mw=-85, most=most, least=-100)]) for most in (0, 1)]
    assert_alike(*map(angles, grids))
    assert isc.simulate(grids[0], FAULT).load_mw == pytest.approx(200)


def test_a_step_up_transformer_in_the_record_is_one_in_the_grid(tmp_path):
    inside = station(tmp_path, record("GENROU") + record("SEXS"), [unit(step_up="0.005,0.15,1.08")])
    own = inside.generators.iloc[0]
    current = complex(own["pg"], -own["qg"]) / 100 / 1.02 * 1.08
    terminal = 1.02 / 1.08 + complex(0.005, 0.15) * current
    units = [unit(3, mw=100 * (terminal * current.conjugate()).real, volts=abs(terminal))]
    winding = ["1,3,0,'1',1,1,1,0,0,2,'T',1", "0.005,0.15,100", "1.08,0,0", "1,0"]
    outside = station(
        tmp_path, record("GENROU", 3) + record("SEXS", 3), units, ["3,'C',20,2,1,1,1,1,0"], winding, kind=1
    )
    assert_alike(angles(inside), angles(outside, "3:1"))


@pytest.mark.parametrize(("name", "high"), [("IEEEG1", 0.5), ("WSIEG1", 0.5), ("IEEEG1", 0.7)])
def test_a_cross_compound_unit_answers_as_one_shaft_of_their_joint_rating(name, high, tmp_path):
    def frequency(units, second, shares):
        ids = ["H", "L"][: len(units)]
        machines = "".join(f"1 'GENROU' {each} {ROUND} /\n1 'SEXS' {each} {CONSTANTS['SEXS']} /\n" for each in ids)
        stages = "0.3 {} 6 {} 0.4 {} 0 0 0".format(*shares) + " 0" * (14 if name == "WSIEG1" else 0)
        dyr = f"{machines}{record('GENROU', 2)}1 '{name}' H {second} 20 0 0 0.2 0.3 -0.3 1 0 {stages} /"
        grid = station(tmp_path, dyr, units, far=unit(2, mw=30, mbase=50, volts=1))
        return isc.simulate(grid, isc.Fault(None, 0, generators=[2]), relays=False).frequency[1].to_numpy()

    one = frequency([unit(name="H", mw=170, mbase=300)], "0 0", ["0.3 0", "0.4 0", "0.3 0"])
    shafts = [unit(name=each, mw=170 * share, mbase=300 * share) for each, share in (("H", high), ("L", 1 - high))]
    two = frequency(shafts, "1 'L'", ["0.3 0", f"{high - 0.3} {0.7 - high}", "0 0.3"])
    assert np.ptp(one) > 0.15
    assert two == pytest.approx(one, abs=0.01)


def test_an_induction_generator_holds_no_island(tmp_path):
    grid = station(tmp_path, "1 'WT1G1' 1 0.85 0 3.9 0.18 0 0.1 1 0.03 1.2 0.18 /")
    run = isc.simulate(grid, isc.Fault(None, 0, ["1-2"]))
    assert run.islands["cause"].tolist() == ["", "it has no machine"]
    assert not run.simulation.at_rest.fleet.sources["support"].any()


def test_another_grids_file_is_a_warning_beside_every_verdict(tmp_path):
    grid = with_dyr(tmp_path, MACHINE.format(3, 4) + MACHINE.format(98, 4) + MACHINE.format(99, 4), keyword="dynamics")
    plan = isc.evaluate(grid, None, shed_load={}).check_transient(isc.Fault(2, 0.03))
    plan.save(tmp_path / "plan.json")
    study = isc.study(grid, tmp_path / "study", faults=[isc.Fault(2, 0.03)], workers=1)
    texts = [plan.verdict_line, isc.load_plan(tmp_path / "plan.json").verdict_line, *plan.warnings, repr(study)]
    texts += [study.doubt, sheet_html(plan, {}).partition("</section>")[0]]
    assert all("models for 1 of 2 machines" in text for text in texts)
    assert (plan.verdict, plan.recommendation.mood) == ("passed", "unknown")


def test_the_shares_that_ran_as_given_are_by_mw_and_by_family(tmp_path):
    grid = with_dyr(tmp_path, DYR + record("SEXS") + "3 'AC7B' 1 1 2 /\n1 'PSS4B' 1 1 /", keyword="dynamics")
    first = grid.generators["pg"][0] / grid.generators["pg"].sum()
    shares = {"machine": 1, "exciter": first, "governor": 1, "stabiliser": 1 - first}
    assert isc.simulate(grid, None, until=0.1).given_shares == pytest.approx(shares)
    for kind, share in (("classical", "100%"), ("typical", "0%")):
        table = isc.simulate(isc.load("case39", dynamics="case39", stand_ins=kind), None, until=0.1)
        assert table.trust == f"Ran as given, by MW: machines {share}, exciters 0%, governors 0%, stabilisers 0%."


def test_a_run_says_how_much_has_no_governor_or_exciter_in_the_data(tmp_path):
    def run(dyr):
        return isc.simulate(with_dyr(tmp_path, dyr, keyword="dynamics"), None, until=0.1)

    bare = run(DYR)
    assert bare.given_shares["governor"] == pytest.approx(1)
    assert bare.trust in bare.notes
    for family in ("governor", "exciter"):
        assert f"100% of the machines' MW has no {family} in the data" in bare.trust

    # The second machine's exciter is unknown, and a typical one replaces it: it is not missing.
    partly = run(DYR + record("TGOV1") + record("SEXS") + "3 'AC7B' 1 1 2 /")
    first, second = partly.grid.generators["pg"]
    assert f" {second / (first + second):.0%} of the machines' MW has no governor" in partly.trust
    assert "no exciter" not in partly.trust


@pytest.mark.parametrize(
    ("dyr", "note"),
    [
        (record("SEXS") + record("IEEEST").replace("' 1 1 0", "' 1 2 4"), "IEEEST runs without its remote bus"),
        (record("GGOV1").replace("0.5 0.1 0 3", "0.5 0.1 0.2 3"), "GGOV1 runs without its Teng"),
        (f"1 'WSIEG1' 1 {STEAM} 0.001{' 0' * 13} /", "WSIEG1 runs without its db1"),
        (f"1 'TGOV1' 1 {CONSTANTS['TGOV1']} 0.001 -0.001 /", "TGOV1 runs without its last 2 constants"),
        ("1 'TGOV1' 1 0.05 0.5 1 0 2 0 0 /", "In TGOV1, T2 has no effect"),
        ("1 'IEESGO' 1 0 2 0 0.3 7 0.5 20 0.7 0.4 1 0 /", "In IEESGO, T2 has no effect"),
        ("1 'EXST1' 1 0.02 0.5 -0.5 1 0 50 0.02 6 -5 0 0 1 /", "In EXST1, TC has no effect"),
        (record("SEXS") + record("IEEEST").replace("0.2 0.05", "0.2 0", 1), "In IEEEST, T1 has no effect"),
        (record("GENTPJ").replace("0.25 0.25", "0.25 0.3"), "GENTPJ runs without its X″q"),
        (f"1 'GENROU' 1 0 {ROUND[4:]} /\n{record('SEXS')}", "SEXS is left out, as its machine has no usable model"),
        (f"1 'GENSAL' 1 {SALIENT.replace('0.25', '0.31')} /", "X″d is above X′d, and is lowered to it"),
        ("1 'IEELBL' 1 1 0 0 /\n3 'UFLSBL' 1 59 0.1 /", "loads, relays or generators that the grid lacks were skipped"),
    ],
)
def test_what_is_not_simulated_is_named(dyr, note, tmp_path):
    assert says(with_dyr(tmp_path, DYR + dyr, keyword="dynamics"), note)


def inverter(p_first=0, gain=0, limit=1.0, droop=0, band=0.0, error=9):
    electrical = f"0 0 0 0 {p_first} 0.9 1.1 0 0 0 {gain} 9 -9 0 0 1 -1 1.1 0.9 0 0 0 0 0.02 99 -99 0.9 0 {limit} 0.02"
    plant = f"0 0 0 '0' 0 0 {int(droop > 0)} {'0 ' * 15}1 5 0 {-band} {band} {error} {-error} 2 0 0.1 {droop} {droop}"
    return f"1 'REGCA1' 1 1 0.02 /\n1 'REECB1' 1 {electrical} /\n1 'REPCA1' 1 {plant} /\n"


@pytest.mark.parametrize("p_first", [0, 1])
def test_an_inverter_keeps_to_its_limit_and_its_priority(p_first, tmp_path):
    """With one line left, bus 1 is 0.4 p.u. from a stiff bus, which gives its voltage from the current."""
    grid = station(tmp_path, inverter(p_first, gain=2, limit=0.84))
    run = isc.simulate(grid, isc.Fault(None, 0, ["1-2:2"]), until=3)
    volts, far, own = run.voltages[1].iloc[-1], run.voltages[2].iloc[-1], grid.generators.iloc[0]
    limit = max(0.84, np.hypot(own["pg"], own["qg"]) / 102)
    active, reactive = min(0.85 / volts, limit), own["qg"] / 100 / volts + 2 * (1.02 - volts)
    if p_first:
        reactive = np.sqrt(limit**2 - active**2)
    else:
        active = np.sqrt(limit**2 - reactive**2)
    assert abs(volts - 0.4j * complex(active, -reactive)) == pytest.approx(far, abs=1e-3)


@pytest.mark.parametrize(("droop", "band"), [(0, 0), (20, 0), (20, 0.001)])
def test_an_inverter_answers_frequency_beyond_its_dead_band(droop, band, tmp_path):
    """A machine that only damps shows the imbalance as its speed: D·Δω = ΔP."""
    far = unit(2, mw=0, mbase=1000, most=900, volts=1).replace(",0,0.2,", ",0,0.02,")
    dyr = inverter(droop=droop, band=band) + "2 'GENCLS' 1 2 4 /\n2 'GENCLS' 2 1 0 /"
    grid = station(tmp_path, dyr, [unit(mw=60), unit(2, "2", mw=20, volts=1)], far=far)
    run = isc.simulate(grid, isc.Fault(None, 0, generators=["2:2"]), until=15, relays=False)
    lost = grid.generators["pg"][1] / 100
    assert 1 - run.frequency[1].iloc[-1] / 60 == pytest.approx((lost + droop * band) / (40 + droop), rel=0.01)


def test_a_plant_ramps_no_faster_than_its_limit_on_the_error_allows(tmp_path):
    """With the error held at femax, the PI controller ramps at kig·femax. The damping of 40 makes that a speed."""
    far = unit(2, mw=0, mbase=1000, most=900, volts=1).replace(",0,0.2,", ",0,0.02,")
    dyr = inverter(droop=20, error=0.001) + "2 'GENCLS' 1 2 4 /\n2 'GENCLS' 2 1 0 /"
    grid = station(tmp_path, dyr, [unit(mw=60), unit(2, "2", mw=20, volts=1)], far=far)
    speed = isc.simulate(grid, isc.Fault(None, 0, generators=["2:2"]), until=10, relays=False).frequency[1] / 60
    assert (speed.iloc[-1] - speed.loc[8:].iloc[0]) / 2 == pytest.approx(5 * 0.001 / 40, rel=0.03)


def test_the_damping_that_an_inverter_gives_does_not_depend_on_the_step(tmp_path):
    grid = station(tmp_path, "1 'REGCA1' 1 1 0.02 /\n1 'GENCLS' 2 3 0 /", [unit(mw=80), unit(1, "2", mw=20)])
    swings = [isc.simulate(grid, isc.Fault(1, 0.05), until=4, step=step).swings for step in (0.001, 0.005, 0.01)]
    fine, *others = (np.ptp(each.loc[3:], axis=0).max() for each in swings)
    assert others == pytest.approx([fine, fine], rel=0.03)


def test_a_tripped_inverter_gives_no_current(tmp_path):
    run = isc.simulate(station(tmp_path, "1 'REGCA1' 1 1 0.02 /"), isc.Fault(None, 0, generators=[1]), until=1)
    assert run.voltages[1].iloc[-1] == pytest.approx(run.voltages[2].iloc[-1], abs=1e-5)


def voltage_plant(kp, ki, lag, dip=0.0):
    electrical = f"0 0 0 0 0 {dip} 2 0 0 0 0 9 -9 0 0 1 -1 1.1 0.9 0 0 0 0 0.02 99 -99 0.9 0 9 0.02"
    plant = f"0 0 0 '0' 1 1 0 0 {kp} {ki} 0 {lag} 0.7 0 0 0 1 -1 0 0 1 -1 1 5 0 0 0 9 -9 2 0 0.1 0 0"
    return f"1 'REGCA1' 1 1 0.02 /\n1 'REECB1' 1 {electrical} /\n1 'REPCA1' 1 {plant} /\n"


@pytest.mark.parametrize(("kp", "ki", "lag"), [(4, 0, 2), (0, 2, 0), (2, 3, 1)])
def test_a_plant_restores_its_voltage_as_slowly_as_its_controller_says(kp, ki, lag, tmp_path):
    """Idle behind X from a stiff bus, with V = E + X·Q/V. A line's opening is a step in that."""
    grid = station(tmp_path, voltage_plant(kp, ki, lag), [unit(mw=0)])
    volts = isc.simulate(grid, isc.Fault(None, 0, ["1-2:2"]), until=4).voltages[1].loc[0.2:]
    loop = 0.4 / 1.04 * np.array([kp, ki])
    open_loop = np.array([lag, 1, 0])
    _, left = signal.step(
        (np.trim_zeros(open_loop, "f"), np.trim_zeros(np.polyadd(open_loop, loop), "f")), T=np.arange(401) / 100
    )
    assert (volts - 1.02).to_numpy() == pytest.approx(0.0196 * left[20:], abs=5e-4)


def test_an_inverter_holds_its_reactive_current_through_a_dip(tmp_path):
    def reactive(dip):
        """A machine so strong that a fault only dips its bus, which is 0.2 p.u. from the inverter's."""
        dyr, far = voltage_plant(0, 0, 0, dip) + "2 'GENCLS' 1 5 0 /", unit(2, mw=0, mbase=4e4, most=900, volts=1)
        volts = isc.simulate(station(tmp_path, dyr, [unit(mw=0)], far=far), isc.Fault(2, 0.2), until=0.3).voltages
        return (volts[1] - volts[2])[0.19] / 0.2, volts[1][0.19]

    assert reactive(dip=0.9)[0] == pytest.approx(0.1, rel=0.01)
    current, volts = reactive(dip=0)
    assert current == pytest.approx(0.102 / volts, rel=0.01)


def test_a_plant_answers_frequency_no_faster_than_its_lag(tmp_path):
    def lowest(lag):
        plant = inverter(droop=20).replace("2 0 0.1 20", f"2 0 {lag} 20")
        units, far = [unit(mw=60), unit(2, "2", mw=20, volts=1)], unit(2, mw=0, mbase=1000, most=900, volts=1)
        grid = station(tmp_path, plant + "2 'GENCLS' 1 2 4 /\n2 'GENCLS' 2 1 0 /", units, far=far)
        return isc.simulate(grid, isc.Fault(None, 0, generators=["2:2"]), until=3, relays=False).frequency[1].min()

    assert lowest(5) < lowest(0.1) - 0.02


LEVELS = "0.8 1.2 0.02 0.05 /"


@pytest.mark.parametrize(
    ("record", "name"),
    [
        *((f"1 '{name}' 4 3 '1' {LEVELS}", name) for name in ("VTGTPAT", "VTGDCAT", "FRQTPAT", "FRQDCAT")),
        (f"1 'VTGTPAT' 1 3 '1' {LEVELS}\n2 'VTGTPAT' 1 3 '1' {LEVELS}", "VTGTPAT"),
        (f"0 'USRMDL' 0 'VTGTPA' 0 2 6 4 0 1 1 3 '1' 0 0 0 {LEVELS}", "VTGTPA"),
        (f"1 'USRMSC' 'FRQTPAU' 512 0 6 4 0 1 1 3 '1' 0 0 0 {LEVELS}", "FRQTPAU"),
    ],
)
@pytest.mark.parametrize("third", [MACHINE.format(3, 4), "3 'REGCA1' 1 1 0.02 /\n"])
def test_a_generators_relay_is_named_with_the_unit_that_it_trips(record, name, third, tmp_path):
    run = isc.simulate(with_dyr(tmp_path, MACHINE.format(1, 5) + third + record, keyword="dynamics"), None, until=0.1)
    assert [note for note in run.notes if name in note] == [f"The relay {name} is left out: 1 unit with 72 MW (3:1)."]


@pytest.mark.parametrize(
    ("record", "name"),
    [
        ("1 'LDSHBL' 1 59.5 0.1 0.3 59.2 0.1 0.3 59 0.1 0.2 0.05 /", "LDSHBL"),
        ("1 'USRLOD' 1 'CMLDBLU1' 12 1 0 3 2 1 1 0.1 0.2 0.3 /", "CMLDBLU1"),
        ("0 'USRLOD' * 'MYLOAD' 12 5 0 1 0 0 0 0.1 /", "MYLOAD"),
        ("1 'USRLOD' '1' 'MYLOAD' 12 1 0 1 0 0 0 0.1 /", "MYLOAD"),
        ("1 'USRREL' 2 'BL' 1 'MYRELAY' 11 0 1 0 0 0.1 /", "MYRELAY"),
        ("1 'USRMSC' 'MYPLANT' 512 0 0 1 0 0 0.1 /", "MYPLANT"),
        ("1 'USRSWS' 'SVSMO1U2' 24 1 0 1 0 0 0.1 /", "SVSMO1U2"),
        ("'LINK 1' 'USRDCL' 'MYLINK' 18 1 0 1 0 0 0.1 /", "MYLINK"),
        ("1 'DISTR1' 1 '1' 1 0 /", "DISTR1"),
    ],
)
def test_a_run_names_the_models_of_loads_and_relays_that_it_lacks(record, name, tmp_path):
    grid = with_dyr(tmp_path, DYR + record, keyword="dynamics")
    run = isc.simulate(isc.disturb(grid, demand=1.01), None, until=0.1)
    assert [note.partition("skipped: ")[2] for note in run.notes if name in note] == [f"1 {name}."]
    assert not says(run, "USR")
