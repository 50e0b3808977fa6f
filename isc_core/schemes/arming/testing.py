"""The finished scheme, simulated in full as `simulate` would, state by state."""

from typing import Any

import numpy as np
import pandas as pd

from ...planning.islands.arming import Table
from ...planning.islands.trigger import moment_in
from ...simulator.simulation import Simulation
from ...simulator.transient import Transient
from ...support.arrays import Ints
from ...support.progress import Monitor
from ...support.words import megawatts
from .trials import Boundary

MOST_EXPLAINED = 16  # the failing states in which every other band is tried too
NOT_SET_OFF = "The frequency does not set it off, and relays shed protected load."
NO_BAND_SAVES = "No band saves it."


def bands_by_state(boundary: Boundary, tables: tuple[Table, ...]) -> Ints:
    imports, loads = boundary.scores.imports.T, boundary.scores.loads.T
    return np.array([list(map(table.band, imports[each], loads[each])) for each, table in enumerate(tables)]).T


def tested(boundary: Boundary, tables: tuple[Table, ...], states: Ints, monitor: Monitor) -> pd.DataFrame:
    """Columns for the table of states. They are empty for a state that is not simulated."""
    bands = bands_by_state(boundary, tables)
    bench = boundary.bench
    rows = bench.each(
        lambda state: _row(boundary, tables, state, bands[state]),
        list(states),
        monitor.part(0, 0.9),
        "Testing the scheme",
    )
    failing = [row for row in rows if not row["holds"] and row["cause"] != NOT_SET_OFF][:MOST_EXPLAINED]
    remedies = bench.each(
        lambda row: _remedy(boundary, tables, row, bands[row["state"]]),
        failing,
        monitor.part(0.9, 1),
        "Testing the scheme",
    )
    for row, remedy in zip(failing, remedies, strict=True):
        row["cause"] += f" {remedy}"
    frame = pd.DataFrame(rows).drop(columns="failing").set_index("state").reindex(range(len(bands)))
    frame = frame.astype({name: "boolean" for name in ("holds", "needless") if name in frame}).fillna({"cause": ""})
    return pd.DataFrame(bands + 1, columns=[f"band_{island + 1}" for island in range(len(tables))]).join(frame)


def _row(boundary: Boundary, tables: tuple[Table, ...], state: int, bands: Ints) -> dict[str, Any]:
    bench, trigger = boundary.bench, boundary.trigger
    alone = boundary.alone(state, rough=False) if trigger else None
    run = boundary.run(state, (table.reliefs[band] for table, band in zip(tables, bands, strict=True)), False, alone)
    failing = _failing(boundary, run)
    row = {"state": state, "failing": failing, "holds": not len(failing), "lost_mw": run.lost_mw}
    if alone:
        row["lost_alone_mw"] = alone.lost_mw
    if alone and trigger and trigger.fault is None:
        common = bench.common_event(state)
        row |= {
            "protected_lost_mw": run.protected_lost_mw,
            "protected_lost_alone_mw": alone.protected_lost_mw,
            "set_off_at": run.conditions.split_at if run.action else np.nan,
            "needless": common.stays_whole and moment_in(common, trigger) is not None,
        }
    return row | {"cause": _cause(boundary, run, state, failing) if len(failing) else ""}


def _failing(boundary: Boundary, run: Simulation) -> Ints:
    """The islands that fail; or the protected one, if it loses any of that load."""
    outcome = boundary.outcome(run)
    return np.flatnonzero(outcome.protected_lost_mw > 1e-6 if boundary.bench.protected.any() else outcome.fails)


def _cause(boundary: Boundary, run: Simulation, state: int, failing: Ints) -> str:
    if run.action is None:
        return NOT_SET_OFF
    shown, scores = Transient(run), boundary.scores
    fates = shown.islands.set_index("island")
    sentences = []
    for island in failing.tolist():
        is_inside = boundary.island[run.network.bus.rows] == island + 1
        pieces = shown.bus_islands[is_inside[~run.network.bus.hidden]].unique()
        failed = fates.loc[pieces].query("verdict == 'fails' and load_mw > 0")
        if len(failed):
            piece = failed.loc[failed["load_mw"].idxmax()]
            subject = f"Island {island + 1}" if len(pieces) == 1 else f"A part of island {island + 1}"
            sentences.append(f"{subject} fails at {piece['fails_at']:.1f} s: {piece['cause']}.")
        else:
            sentences.append(f"{megawatts(shown.protected_lost_mw)} MW of protected load is shed.")
        machines = run.at_rest.fleet.machines
        stored = 100 * machines["weight"][is_inside[machines["bus"]]].sum()
        imported = scores.imports[state, island]
        sentences.append(
            f"It {'imported' if imported > 0 else 'exported'} {megawatts(abs(imported))} MW, with a load of "
            f"{megawatts(scores.loads[state, island])} MW and {stored:,.0f} MW·s of inertia."
        )
    if (lacking := scores.protected_shedding[state]) > 0.05:
        sentences.append(f"It lacks {megawatts(lacking)} MW of running generation for the protected load.")
    return " ".join(sentences)


def _remedy(boundary: Boundary, tables: tuple[Table, ...], row: dict[str, Any], bands: Ints) -> str:
    island = int(row["failing"][0])
    reliefs = [table.reliefs[band] for table, band in zip(tables, bands, strict=True)]
    others = sorted(
        set(range(len(tables[island].reliefs))) - {bands[island]}, key=lambda band: abs(band - bands[island])
    )
    for band in others:
        reliefs[island] = tables[island].reliefs[band]
        if island not in _failing(boundary, boundary.run(row["state"], reliefs, rough=True)):
            return f"Band {band + 1} would have saved island {island + 1}."
    return NO_BAND_SAVES
