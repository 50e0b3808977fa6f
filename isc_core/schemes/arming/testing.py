"""The finished scheme, assessed state by state as `Plan.check` would."""

from typing import Any

import numpy as np
import pandas as pd

from ...planning.assessing.assessment import FAILS, Assessment, assess
from ...planning.assessing.trigger import moment_in
from ...planning.plans.plan import Plan
from ...support.arrays import Ints
from ...support.findings import BREACH
from ...support.progress import Monitor
from ...support.words import megawatts
from .candidates import Candidate
from .frequency import common_event

MOST_EXPLAINED = 16  # the failing states in which every other band is tried too
FLAGS = ("holds", "passes_ac", "passes_simulation", "needless")


def tested(scheme: Plan, candidate: Candidate, states: Ints, monitor: Monitor) -> pd.DataFrame:
    """Columns for the table of states. They are empty for a state that is not tried."""
    assert scheme.tables is not None
    context, scores, tables = candidate.context, candidate.scores, scheme.tables.tables
    bands = np.array(
        [list(map(table.band, scores.imports.T[each], scores.loads.T[each])) for each, table in enumerate(tables)]
    ).T

    def row(state: int) -> dict[str, Any]:
        grid = context.grid(state)
        found = assess(scheme, grid, candidate.event_in(grid), monitor.silent(), has_steps=False, keeps_run=False)
        figures = found.to_row() | {"state": state, "island": _first_failing(found)}
        if scheme.trigger and scheme.trigger.fault is None:
            common = common_event(context, state)
            figures["needless"] = common.stays_whole and moment_in(common, scheme.trigger) is not None
        return figures

    def explained(row: dict[str, Any]) -> str:
        state, island = row["state"], row["island"] - 1
        imported, load = scores.imports[state, island], scores.loads[state, island]
        flowed = "imported" if imported > 0 else "exported"
        words = f"It {flowed} {megawatts(abs(imported))} MW, with a load of {megawatts(load)} MW."
        if (lacking := scores.protected_shedding[state]) > 0.05:
            words += f" It lacks {megawatts(lacking)} MW of running generation for the protected load."
        own = bands[state, island]
        for band in sorted(set(range(len(tables[island].bands))) - {own}, key=lambda band: abs(band - own)):
            chosen = [table.bands[band if each == island else bands[state, each]] for each, table in enumerate(tables)]
            outcome = candidate.outcome(state, chosen)
            if not outcome.fails[island] and not outcome.protected_lost_mw[island]:
                return f"{words} Band {band + 1} would have saved it."
        return f"{words} No band saves it."

    rows = context.each(row, list(states), monitor.part(0, 0.9), "Testing the scheme")
    failing = [row for row in rows if row["outcome"] == FAILS and 0 < row["island"] <= len(tables)][:MOST_EXPLAINED]
    for each, words in zip(
        failing, context.each(explained, failing, monitor.part(0.9, 1), "Testing the scheme"), strict=True
    ):
        each["cause"] += f" {words}"
    frame = pd.DataFrame(rows).drop(columns="island").set_index("state").reindex(range(len(bands)))
    frame = frame.astype({name: "boolean" for name in FLAGS if name in frame}).fillna({"cause": "", "outcome": ""})
    frame.insert(0, "failing_island", pd.Series({row["state"]: row["island"] for row in rows}, dtype=float))
    return pd.DataFrame(bands + 1, columns=[f"band_{island + 1}" for island in range(len(tables))]).join(frame)


def _first_failing(found: Assessment) -> int:
    """The island of its first breach in the run; 0 if it has none, or did not act."""
    if found.run is None or found.run.split_at is None or found.checks["simulation"]:
        return 0
    breach = next(each for each in found.findings if each.severity == BREACH)
    return 1 if found.protects else breach.figures.get("island", 0)
