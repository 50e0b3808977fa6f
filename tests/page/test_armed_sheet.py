"""The sheets of plans over many states, of armed schemes, and of protected islands."""

import html
import io
import re

import pandas as pd
import pytest

import isc_core as isc
from isc_widgets import actions_csv
from isc_widgets.drawing.colours import first_colours
from isc_widgets.sheets.sheet import evidence, sheet_html
from isc_widgets.words import bands


def text_of(plan):
    sheet = sheet_html(plan, evidence(plan, first_colours(len(plan.islands))))
    return html.unescape(re.sub("<[^>]+>", " ", re.sub("</?[bi]>", "", sheet)))


def test_bands_read_as_adding_up_to_what_the_scheme_does(armed39):
    arming, added = armed39.arming.set_index(["island", "band"]), 0
    for table in bands.arming_tables(armed39):
        cells = bands.band_list(armed39, table).set_index("Band")["At the split"]
        for band, cell in cells.items():
            lines = cell
            while earlier := re.match(r"All of band (\d)", cell):
                cell = cells[int(earlier[1])]
                lines, added = f"{lines}\n{cell}", added + 1
            own = arming.loc[table.island, band]
            assert sum(map(float, re.findall(r"Shed (?:a further )?([\d.]+)%", lines))) == own["shed_percent"]
            assert sorted(f"{bus}:1" for bus in re.findall(r"at bus (\d+)", lines)) == sorted(own["trip_generators"])
    assert added


def test_an_armed_sheet_has_the_borders_and_a_table_for_each_island_and_no_other_step(armed39):
    rows = pd.read_csv(io.StringIO(actions_csv(armed39)))
    kinds = rows.groupby("step")["band"].count().astype(bool).tolist()
    assert kinds == [False] * (len(kinds) - 3) + [True] * 3
    assert set(rows[rows["band"].isna()]["action"]) == {"measure", "open"}
    text, table = text_of(armed39), armed39.state_table
    assert text.count("Outside that range, it is untested") == 3
    assert all(words in text for words in ("An example", "Islands (mean MW)", table["name"][table["lost_mw"].idxmax()]))
    assert "Est. shed" not in text


def test_it_names_the_states_in_which_it_fails_and_why(england, fortnight, armed39):
    scheme = isc.arm(armed39, fortnight[:4], keep_boundary=True, simulation={"band": (59.97, 60.03), "until": 2})
    failed, text = scheme.state_table.query("~holds"), text_of(scheme)
    assert len(failed)
    assert scheme.recommendation.headline in actions_csv(scheme)
    assert all(re.search(f"{row.name} .* {re.escape(row.cause)}", text) for row in failed.itertuples())


def test_in_one_hour_it_says_which_band_applies_and_whose_the_orders_are(armed39, fortnight):
    held = isc.recheck(armed39, fortnight[0], ac=True)
    text, row = text_of(held), armed39.state_table.iloc[0]
    for island in (1, 2, 3):
        reading = f"{'import' if row[f'import_{island}_mw'] > 0 else 'export'} of {abs(row[f'import_{island}_mw']):.1f}"
        assert re.search(
            f"Island {island} has an {reading.removesuffix('.0')} MW. That is band {row[f'band_{island}']}", text
        )
    assert "Mean" not in text
    later = pd.read_csv(io.StringIO(actions_csv(held))).query("by != 'scheme'")
    assert set(later["condition"]) == {f"only in the state of {fortnight[0].name}"}


def test_a_boundary_that_is_not_armed_says_so(england, fortnight, armed39):
    plan = isc.evaluate(england, armed39, states=fortnight)
    assert (plan.trip_generators, plan.shed_load) == ([], None)
    text = text_of(plan)
    assert all(words in text for words in ("This plan is not armed", "+ Est. shedding", "In four of five"))
    assert set(pd.read_csv(io.StringIO(actions_csv(plan)))["action"]) == {"open"}


@pytest.mark.parametrize("in_one_hour", [False, True])
def test_a_protected_island_is_not_one_of_two(city39, fortnight, in_one_hour):
    hour = fortnight[17]
    plan = isc.recheck(city39, hour, isc.collapse(city39, hour), ac=True) if in_one_hour else city39
    text, trigger = text_of(plan), plan.trigger
    assert re.findall(r".{0,80}(?:[Ii]slands? [12]\b|2 islands|K = 2).{0,40}", text) == []
    assert f"the frequency at bus {trigger.bus} stays below {trigger.hertz:g} Hz for {trigger.delay:g} s" in text
    assert all(words in text for words in ("at bus 20 is protected", "other load is always shed first", "and the rest"))
    assert f"below {trigger.hertz:g} Hz" in actions_csv(plan)
