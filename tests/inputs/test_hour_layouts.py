"""One set of hours gives the same states however it is laid out. Flawed hours are left out, and never rescaled."""

import io

import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from isc_core.grid.states.states import arrays_of, branches_closed
from ring import load_raw, matrices, raw, says
from samples import load_text, m_text

UNITS = "mpc.gen_name = {'Mill' 'ST'; 'Dam' 'ST'; 'Ridge' 'WT'};"
DAYS = pd.date_range("2024-03-01", periods=72, freq="h")
# Each gives the columns of time, from the beginnings and the ends of the periods.
CLOCKS = [
    lambda start, end: {"time": start.strftime("%Y-%m-%d %H:%M")},
    lambda start, end: {"when": start},
    lambda start, end: {"Zeit": start.strftime("%d.%m.%Y %H:%M")},
    lambda start, end: {"time": start.strftime("%m/%d/%Y %I:%M:%S %p")},
    lambda start, end: {"time": start.strftime("%d-%b-%y %H:%M")},
    lambda start, end: {"Date": (start - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)},
    lambda start, end: {"Date": start.date, "Time": start.time},
    lambda start, end: {"Hour Ending": end},
    lambda start, end: {"Start": start, "End": end},
    lambda start, end: {"MTU": start.strftime("%d.%m.%Y %H:%M - ") + end.strftime("%d.%m.%Y %H:%M")},
    lambda start, end: {"Day": start.strftime("%Y-%m-%d"), "Time": end.strftime("%H:%M").str.replace("00:00", "24:00")},
    lambda start, end: {name: getattr(start, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute")},
]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    case = matrices()
    case["gen"] = np.vstack([case["gen"], [1, 0, 0, 0, 0, 1.02, 100, 0, 200, 0]])
    return load_text(tmp_path_factory.mktemp("ring"), m_text(case) + UNITS)


def laid_out(hours, step, key, random):
    """As a list of files' bytes."""
    unit, factor = [("", 1), (" (MW)", 1), (" [kW]", 1000), (" MWh", step / pd.Timedelta(hours=1))][random.integers(4)]
    times = pd.DataFrame(CLOCKS[random.integers(len(CLOCKS))](hours.index, hours.index + step))
    values = hours.reset_index(drop=True) * factor
    shape = random.choice(["wide", "long", "tags", "by column"])
    if shape == "long":
        tables = [times.join(values).melt(list(times), var_name=key, value_name=f"value{unit}", ignore_index=False)]
    elif shape == "wide":
        tables = [times.join(values.add_suffix(unit))]
    else:
        tables = [times.join(values[name].rename(name + unit)) for name in values]
        if shape == "tags" and "Year" not in times and "Date" not in times:
            tables = [pd.concat(tables, axis=1)]
    if random.random() < 0.5:
        cut = random.integers(1, len(hours))
        tables = [table[part] for table in tables for part in (table.index >= cut, table.index < cut)]
    if random.random() < 0.3:
        with pd.ExcelWriter(content := io.BytesIO()) as book:
            pd.DataFrame({"Made up": ["for a test"]}).to_excel(book, sheet_name="About", index=False)
            for number, table in enumerate(tables):
                table.to_excel(book, sheet_name=f"Part {number}", index=False, startrow=2)
        return [content.getvalue()]
    marks = [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}][random.integers(3)]
    return [table.to_csv(index=False, **marks).encode() for table in tables]


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_gives_the_same_states(grid, seed):
    random = np.random.default_rng(seed)
    step = pd.Timedelta(minutes=random.choice([60, 60, 30]))
    index = pd.date_range("2024-02-01", "2024-02-03", freq=step, inclusive="left") + pd.Timedelta(days=seed)
    load = pd.DataFrame(random.uniform(30, 70, (len(index), 2)).round(1), index, ["bus 2", "bus 4"])
    generation = pd.DataFrame({"Dam": random.choice([0, 40.5], len(index)), "Ridge": 12.5}, index)
    generation["Mill"] = (load.sum(axis=1) - generation.sum(axis=1)).round(1)
    tables = {"generation": laid_out(generation, step, "Unit", random), "load": laid_out(load, step, "Node", random)}
    states = (
        isc.load_states(grid, **tables) if seed % 2 else isc.load_states(grid, tables["load"] + tables["generation"])
    )
    assert states.table["time"].tolist() == index.tolist(), states.notes
    assert arrays_of(states).load_mw[:, [1, 3]] == pytest.approx(load.to_numpy(), abs=1e-3)
    expected = arrays_of(isc.load_states(grid, generation=generation, load=load))
    assert arrays_of(states).output_mw == pytest.approx(expected.output_mw, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        '"MTU (UTC)","Area","Actual Total Load (MW)","Load Forecast (MW)"\n"21/07/2031 00:00 - 21/07/2031 01:00",'
        '"BZN|RING","120","99"',
        "Points,,,,,\nDate,Time,Num Load,Total MW Load,Bus 2 #1 MW,Bus 4 #1 MW\n7/21/2031,12:00:00 AM,2,120,64,56",
        "time,load,price,MW\n2031-07-21,2:1,9,64\n2031-07-21,4:1,9,56",
        "time,bus,load\n2031-07-21,2,64\n2031-07-21,4,56",
        "time,Load [MW] - bus 2,Load [MW] - bus 4\n2031-07-21,64,56",
        "time,2,4,RING\n2031-07-21,64,56,120",
        "time,2,4,system,4 (kV)\n2031-07-21,64,56,120,231",
    ],
)
def test_operators_exports(grid, text):
    (state,) = isc.load_states(grid, text.encode())
    assert state.buses["pd"].tolist() == pytest.approx([0, 64, 0, 56])
    assert "2031-07-21 00:00" in state.name


def test_a_workbook_with_a_sheet_for_each_side(grid, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "hours.xlsx") as book:
        pd.DataFrame({"bus 3": [50]}, DAYS[:1]).to_excel(book, sheet_name="Generation")
        pd.DataFrame({"bus 3": [10]}, DAYS[:1]).to_excel(book, sheet_name="Load")
    for (state,) in (isc.load_states(grid, path), isc.load_states(grid, generation=path, load=path)):
        assert (state.buses["pd"][2], state.generators["pg"][1]) == pytest.approx((10, 50), abs=1e-3)


def test_each_tag_keeps_its_own_times(grid):
    text = "time,bus 2,time,bus 4\n2024-03-01 00:00,1,2024-03-01 01:00,2\n2024-03-01 01:00,30,2024-03-01 02:00,4\n,,"
    (state,) = isc.load_states(grid, load=f"{text}2024-03-01 03:00,5".encode())
    assert state.buses["pd"].tolist() == [0, 30, 0, 2]
    with pytest.raises(isc.InputError, match="no time in common"):
        isc.load_states(grid, load=text.replace("01:00,30", "05:00,30").encode())


@pytest.mark.parametrize("name", ["HR", "HE", "T", "MIN"])
def test_an_area_is_not_taken_for_the_time(tmp_path, name):
    grid = load_raw(tmp_path, raw().replace("'ALL'", f"'{name}'"))
    states = isc.load_states(grid, load=f"time,{name}\n2024-03-01 00:00,120\n2024-03-01 01:00,121".encode())
    assert states.table["load_mw"].tolist() == pytest.approx([120, 121])


def test_mvar_takes_the_place_of_the_power_factor(grid):
    (state,) = isc.load_states(grid, load={"bus 2": [40], "bus 4": [35], "bus 2 (Mvar)": [-3]})
    assert state.buses["qd"].tolist() == pytest.approx([0, -3, 0, 7.5])


@pytest.mark.parametrize("cell", ["Bad", "#N/A", "", "-999", "-9999.0", "99999", "900"])
def test_a_state_with_a_flawed_cell_is_left_out(grid, cell):
    load = f"time,bus 2,bus 4\na,80,70\nb,80,{cell}".encode()
    states = isc.load_states(grid, generation={"time": ["a", "b"], "Mill": 90, "Dam": 60}, load=load)
    assert (states.table["name"].tolist(), states.unsolved["name"].tolist()) == (["a"], ["b"])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"generation": {"Mill": [9e4], "Dam": [6e4]}}, "kW"),
        ({"generation": {"Mill": [0.09], "Dam": [0.06]}}, "GW"),
        ({"generation": {"Mill": [-90], "Dam": [-60]}}, "sign"),
        ({"generation": {"Dam": [-30]}, "load": {"system": [100]}}, "sign"),
        ({"generation": {"Mill": [50], "Dam": [50]}, "load": {"system": [150]}}, "missing or wrong"),
        ({"load": {"time": DAYS[:2], "bus 2": 5, "min": [5.5, 4.5]}}, "'min' matches no"),
        ({"load": {"time": DAYS[:2], "2": 5}, "generation": {"Date": DAYS[0], "Hour": [1, 2], "Dam": 5}}, "by its end"),
        ({"load": {"system": [0.15]}}, "GW"),
        ({"load": {"system": [-150]}}, "sign"),
        ({"load": {"system": [15e4]}}, "kW"),
        ({"load": {"bus 2": [1], "bus 4": [2], "Total wind": [1]}}, "'Total wind' matches no"),
        ({"load": {"time": [1, 1], "bus": [2, 4], "MW": [5, 6], "load": [7, 8]}}, "could hold the MW"),
        ({"generation": {"time": [1, 1], "Resource": ["Ash", "Elm"], "MW": [5, 6]}}, "'Ash', 'Elm' matches no gen"),
    ],
)
def test_tables_that_cannot_be_right_are_refused_with_the_likely_cause(grid, tables, cause):
    with pytest.raises(isc.InputError, match=cause):
        isc.load_states(grid, **tables)


def test_meter_noise_starts_no_machine(grid):
    outputs = {"Dam": [0.1, -0.4, -3, 5], "Ridge": [0.1, -0.4, 0.5, 0.5]}
    states = isc.load_states(grid, generation=outputs, load={"system": [100] * 4})
    assert arrays_of(states).running[:, 1:].T.tolist() == [[False, False, False, True], [False, False, True, True]]
    assert says(states, "meter noise")


def test_curtailment_is_said(grid):
    states = isc.load_states(grid, generation={"Ridge": [180, 50]})
    curtailed = 180 - arrays_of(states).output_mw[0, 2]
    assert curtailed > 25
    assert says(states, f"curtailed: by up to {curtailed:.1f} MW")


def workbook(**columns):
    pd.DataFrame(columns).to_excel(content := io.BytesIO(), index=False)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "hours"),
    [
        (b"time,lines\n2024-03-02,2-3", range(24, 48)),
        (b"time,lines\n2024-03-02 00:00,2-3", [24]),
        (b"start,end,lines\n2024-03-02 08:00,,2-3", range(32, 72)),
        (b"time,until,lines\n2024-03-03,9999-12-31,2-3", range(48, 72)),
        (b"from,to,lines\n,2024-03-01,2-3", range(24)),
        (b"Start,End Date,Line\n2024-03-02 08:00,2024-03-03 17:00,2-3", range(32, 66)),
        (b"Start Time;End Time;Line\n02.03.2024 07:30;02.03.2024 09:30;2-3", [32, 33]),
        (b"time,until,lines\n2024-03-01,2024-03-01,2-3\n2024-09-01,2024-09-05,1-2", range(24)),
        (workbook(time=DAYS[[24]], until=DAYS[[48]], lines="2-3"), range(24, 72)),
        (workbook(time=[DAYS[0].date(), DAYS[30]], lines="2-3"), [*range(24), 30]),
    ],
    ids=range(10),
)
def test_how_long_an_outage_lasts(grid, tmp_path, content, hours):
    (path := tmp_path / "outages.csv").write_bytes(content)
    states = isc.load_states(grid, load=pd.DataFrame({"system": 140}, DAYS), outages=path)
    assert np.argwhere(~branches_closed(states)).tolist() == [[hour, 1] for hour in hours]
    assert says(states, "row 3") == (b"2024-09" in content)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,Back in service,lines\n2024-03-01,2024-03-02,2-3", "'Back in service' is not understood"),
        ("time,Duration,lines\n2024-03-01 00:00,5,2-3", "'Duration' is not understood"),
        ("time,lines,Transformer\n2024-03-01,2-3,4-1", "'Transformer' is not understood"),
        ("time,until,lines\n2024-03-02 05:00,2024-03-01 05:00,2-3", "before the outage begins"),
        ("time,lines\n01/03/2024,2-3", "day first or month first"),
        ("time,lines\n" + "2024-03-01,2-3\n" * 500_001, "more than 500,000 rows"),
    ],
    ids=range(6),
)
def test_unclear_outages_are_refused(grid, tmp_path, text, cause):
    (path := tmp_path / "outages.csv").write_text(text)
    with pytest.raises(isc.InputError, match=cause):
        isc.load_states(grid, load=pd.DataFrame({"system": 140}, DAYS), outages=path)


def test_a_date_in_weights_or_outages_is_its_whole_day(grid):
    load, day = pd.DataFrame({"system": 140}, DAYS), np.arange(72) // 24
    states = isc.load_states(grid, load=load, weights={"2024-03-02": 5}, outages={DAYS[0].date(): {"lines": ["2-3"]}})
    assert states.table["weight"].tolist() == np.where(day == 1, 5, 1).tolist()
    assert branches_closed(states)[:, 1].tolist() == (day > 0).tolist()
    for weights, expected in ((pd.Series([1, 2, 3], DAYS[::24]), day + 1), (pd.Series(range(72), DAYS), range(72))):
        assert isc.load_states(grid, load=load, weights=weights).table["weight"].tolist() == list(expected)


@pytest.mark.parametrize("bus", ["3", "3e0", "3.00E+00", "3,00E+00", "0.3E+01:1"])
def test_a_bus_number_in_outages_may_have_an_exponent(grid, bus):
    outages = pd.DataFrame({"time": ["b"], "generators": bus, "lines": "2e0-3e0"})
    states = isc.load_states(grid, load={"time": ["a", "b"], "system": [60, 60]}, outages=outages)
    units = grid.generators
    assert units.index[states[0].generators["on"] & ~states[1].generators["on"]][0] == units["bus"].eq(2).idxmax()
    assert np.argwhere(~branches_closed(states)).tolist() == [[1, 1]]


@pytest.mark.parametrize("header", ["Load [MW] - {}", "Load (MW) {}", "Actual Total Load [MW] - BZN|{}"])
def test_the_load_of_a_region_that_the_grid_lacks(grid, header):
    north, south = header.format("north"), header.format("south")
    states = isc.load_states(grid, load={"time": ["noon"], north: [120]})
    assert states.table["load_mw"].tolist() == pytest.approx([120]) and says(states, north)
    with pytest.raises(isc.InputError, match=r"north.*south"):
        isc.load_states(grid, load={"time": ["noon"], north: [70], south: [50]})
