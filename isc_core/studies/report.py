"""A study's report, in plain words. Its HTML has no scripts and asks for nothing, so it can be mailed."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..grid.fault import Fault
from ..planning.assessing.assessment import FAILS, HARMS, HOLDS, NO_EFFECT, NOT_SET_OFF
from ..planning.storing.migrate import migrate
from .plan_summaries import LEAST_SHOWN_MW, NO_FLOW, NOT_RUN, WAITING

MOST_BARS, MOST_ROWS, MOST_COLUMNS, MOST_TIMES_A_DAY = 15, 200, 9, 96
HEADINGS = {
    **dict.fromkeys(("lost_unsplit_mw", "alone_mw"), "Lost with no plan (MW)"),
    **dict.fromkeys(("lost_mw", "plan_mw"), "Lost with the plan (MW)"),
    **dict.fromkeys(("mean_lost_unsplit_mw", "mean_alone_mw"), "Mean lost with no plan (MW)"),
    **dict.fromkeys(("mean_lost_mw", "mean_plan_mw"), "Mean lost with the plan (MW)"),
    "bad_voltage_mw": "Of that, for its voltage (MW)",
    "fails_at": "Fails at (s)",
    "latest_split": "Act by (s)",
    "clear": "Cleared after (s)",
    "needless_mw": "Lost if it acts all the same (MW)",
    "with_those_above": "Served with those above",
    "failure": "Why it could not be run",
    "cause": "Why",
    "later_mw": "Of that, shed by people (MW)",
    "bands": "Bands, by island",
    "win_percent": "Wins (%)",
    "solved_in_ac": "Solved in AC",
    "S_ac": "S in AC",
    "F_ac": "F in AC",
}
# Worst first. A state with several faults is drawn by its worst.
COLOURS = {
    FAILS: "#b3261e",
    HARMS: "#e08a00",
    NOT_RUN: "#6b3fa0",
    NO_FLOW: "#1f2933",
    WAITING: "#eef1f4",
    NO_EFFECT: "#a9b4bf",
    HOLDS: "#a8d5b8",
    NOT_SET_OFF: "#cfe0ee",
}


@cache
def _macros() -> Any:
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(Path(__file__).with_name("report.html.jinja").read_text("utf-8")).module


def page(
    title: str, headline: str, figures: Mapping[str, str], tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
) -> str:
    """`figures` come from the functions below, which mark them as HTML. Any other text is escaped."""
    sections = {**figures, **{heading: _table(frame) for heading, frame in tables.items() if len(frame)}}
    return str(_macros().page(title, headline, sections, notes))


def markdown(headline: str, tables: Mapping[str, pd.DataFrame]) -> str:
    def text(words: str) -> str:
        return re.sub(r"[\\`*\[\]|$!<>&]", lambda found: f"&#{ord(found.group())};", " ".join(words.split()))

    parts = ["# Islanding study", text(headline)]
    for heading, frame in tables.items():
        if len(frame):
            head, *rows = _cells(frame)
            lines = [f"| {' | '.join(map(text, row))} |" for row in [head, ["---"] * len(head), *rows]]
            parts += [f"## {heading}", "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def _cells(frame: pd.DataFrame) -> list[list[str]]:
    """The headings, and then each row."""

    def heading(column: str) -> str:
        words = column.replace("_mw", " (MW)").replace("_percent", " (%)").replace("_", " ")
        return HEADINGS.get(column, re.sub(" s$", " (s)", words[0].upper() + words[1:]))

    def cell(column: str, value: Any) -> str:
        if pd.isna(value) or isinstance(value, bool):
            return {True: "yes", False: "no"}.get(value, "")
        return f"{value:z,.{1 if column.endswith('_mw') else 2}f}" if isinstance(value, float) else str(value)

    return [list(map(heading, frame)), *([cell(*each) for each in row.items()] for row in frame.to_dict("records"))]


def _table(frame: pd.DataFrame) -> str:
    frame = frame.loc[:, (frame.notna() & frame.ne("")).any()]
    head, *rows = _cells(frame[:MOST_ROWS])
    is_number = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    return _macros().table(head, rows, is_number, len(frame) - len(rows))


def steps(stored: Mapping[str, Any]) -> str:
    """What a plan does, from its file."""
    plan = migrate(stored)
    lines = ", ".join(dict.fromkeys(f"{line['from']}-{line['to']}" for line in plan["open_branches"]))
    shed_mw = sum(dict(plan.get("shed_load") or {}).values())
    shed = "what its sheet lists" if plan.get("shed_load") is None else f"{shed_mw:,.1f} MW" if shed_mw else ""
    done = {"opens": lines, "trips": ", ".join(plan.get("trip_generators") or ()), "sheds": shed}
    words = " and ".join(f"{verb} {what}" for verb, what in done.items() if what) or "does nothing"
    if "arming" in plan:
        words = f"opens {lines}, and sheds or trips what its arming tables give for each state"
    if (trigger := plan.get("trigger")) and trigger["fault"] is None:
        setting = f"below {trigger['hertz']:g} Hz for {trigger['delay']:g} s"
        words += f". It acts once the frequency at bus {trigger['bus']} has been {setting}"
    elif trigger:
        fault = Fault(**trigger["fault"])
        tripped = " and ".join([*fault.trip, *fault.generators])
        cause = f"the trip of {tripped}" if tripped else f"a fault at bus {fault.bus} is cleared"
        words += f". It acts {trigger['delay']:.2f} s after {cause}"
    return f"It {words}. The study's folder has it as plan.json."


def bars(labels: pd.Series, series: Mapping[str, pd.Series], unit: str) -> str:
    longest = max(values.max() for values in series.values())
    return _macros().bars(labels.tolist(), series, unit, max(longest, 1e-9)) if len(labels) else ""


def calendar(cases: pd.DataFrame) -> str:
    """A cell for each state, coloured by its outcome: a column for each day, or else in their order."""
    worst_first = cases.sort_values("outcome", key=lambda each: each.map(list(COLOURS).index), kind="stable")
    states = worst_first.drop_duplicates("state").sort_index()
    row, column = np.divmod(np.arange(len(states)), max(24, math.ceil(len(states) / 24)))
    days, hours = [], []
    if states["time"].notna().all() and states["time"].str[11:16].nunique() <= MOST_TIMES_A_DAY:
        column, days = pd.factorize(states["time"].str[:10], sort=True)
        row, hours = pd.factorize(states["time"].str[11:16], sort=True)
    cells = list(zip(column.tolist(), row.tolist(), states["state"], states["outcome"], strict=True))
    colours = {outcome: colour for outcome, colour in COLOURS.items() if outcome in set(states["outcome"])}
    return _macros().calendar(cells, column.max() + 1, row.max() + 1, list(days), list(hours), colours)


def matrix(cases: pd.DataFrame, linked: bool) -> str:
    """A row for each fault and a column for each state, or the other way round if the states are many."""
    shed_first = cases["shed_first_mw"].groupby(cases["state"]).transform("max")
    states = [
        f"{state}, {mw:,.0f} MW shed first" if mw >= LEAST_SHOWN_MW else state
        for state, mw in zip(cases["state"], shed_first, strict=True)
    ]
    named = cases.assign(Fault=[name or "No fault" for name in cases["fault_name"]], State=states)
    down, across = ("Fault", "State") if len(set(states)) <= MOST_COLUMNS else ("State", "Fault")
    rows, columns = named[down].unique()[:MOST_ROWS], named[across].unique()[:MOST_COLUMNS]
    found = {(case[down], case[across]): _outcome_cell(case) for case in named.to_dict("records")}
    return _macros().matrix(down, rows.tolist(), columns.tolist(), found, linked)


def _outcome_cell(case: Mapping[Any, Any]) -> dict[str, Any]:
    outcome = NOT_RUN if pd.isna(case["outcome"]) else case["outcome"]
    plan_mw, alone_mw, figures = case["plan_mw"], case["alone_mw"], ""
    is_compared = outcome != NOT_SET_OFF and pd.notna(alone_mw) and max(plan_mw, alone_mw) >= LEAST_SHOWN_MW
    if is_compared or plan_mw >= LEAST_SHOWN_MW:
        figures = f"{plan_mw:,.0f} against {alone_mw:,.0f}" if is_compared else f"{plan_mw:,.0f} lost"
    why = case["failure"] or ("" if pd.isna(case["cause"]) else case["cause"])
    return {"case": case["case"], "outcome": outcome, "figures": figures, "is_compared": is_compared, "why": why}
