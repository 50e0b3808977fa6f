"""How well C, D, S and F predict what a plan really loses, and which weights are safe.

python benchmarks/weights.py [FOLDER]

FOLDER, or any folder in it, holds the public RAW and DYR files named in `FILES`. docs/machines.md says whose they are.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import isc_core as isc
from common import SEED, print_table

BUILT_IN = {"case39": "case39", "case24_ieee_rts": None, "case118": None}  # with their dynamic data
FILES = {
    "npcc.raw": "npcc_full.dyr",
    "wecc.raw": "wecc_full.dyr",
    "N44_BC.raw": "N44_BC.dyr",
    "hawaii40.raw": "hawaii40.dyr",
    "iceland.raw": "iceland.dyr",
}
ISLANDS = (3, 4)
WEIGHTS = ((1, 0, 0), (0, 1, 0), (0, 0.01, 1), (0, 1, 1), (1, 1, 1), (1, 1, 10), (10, 1, 1))
ON_FRONT, OFF_FRONT = 6, 8  # plans tried, besides those that the weights select
CALM = "from calm"
CLEARING = {"fault, 0.9 × critical": 0.9, "fault, 1.1 × critical": 1.1}
EVENTS = CALM, *CLEARING
SHORTEST, LONGEST = 0.04, 0.6  # seconds, of the critical clearing times that are taken


def grids(folder: Path | None) -> Iterator[isc.Grid]:
    for name, dynamics in BUILT_IN.items():
        yield isc.load(name, dynamics=dynamics)
    if folder:
        for raw, dyr in FILES.items():
            yield isc.load(next(folder.rglob(raw)), dynamics=next(folder.rglob(dyr)))


def rides_through(grid: isc.Grid, fault: isc.Fault, clear: float) -> bool:
    run = isc.simulate(grid, replace(fault, clear=clear), until=4, protection=False)
    return run.survives and len(run.islands) == 1


def critical_faults(plan: isc.Plan) -> Iterator[isc.Fault]:
    """At the from end of the heaviest branches, which trip, each cleared at its critical time to 0.005 s."""
    grid, seen = plan.grid, set()
    for row in plan.branch_table["mw"].sort_values(ascending=False).index:
        bus = int(plan.branch_table["from"][row])
        fault, stable, unstable = isc.Fault(bus, trip=[grid.branch_names[row]]), SHORTEST, LONGEST
        if bus in seen or not rides_through(grid, fault, stable) or rides_through(grid, fault, unstable):
            continue
        while unstable - stable > 0.005:
            middle = (stable + unstable) / 2
            stable, unstable = (middle, unstable) if rides_through(grid, fault, middle) else (stable, middle)
        seen.add(bus)
        yield replace(fault, clear=stable)


def off_the_front(front: isc.Front) -> list[isc.Plan]:
    """Good plans that keep random generators apart, and that a plan of the front beats on all of C, D and S."""
    grid, k, random = front.plans[0].grid, front.plans[0].settings.k, np.random.default_rng(SEED)
    machines = grid.bus_numbers(np.unique(grid.generators.query("on")["bus"]))
    costs, found = front.table[["C", "D", "S"]].to_numpy(), {}
    for _ in range(5 * OFF_FRONT):
        groups = random.choice(machines, (k, 1), replace=False).tolist()
        with suppress(isc.IscError):
            apart = isc.split(grid, k, groups=groups, weights=10 ** random.uniform(-1, 1, 3), effort=0.05).best
            plan = isc.evaluate(grid, apart.islands)
            lead = [plan.metrics[name] for name in "CDS"] - costs
            if ((lead.min(axis=1) > -1e-6) & (lead.max(axis=1) > 1e-6)).any():
                found[tuple(plan.opened)] = plan
        if len(found) == OFF_FRONT:
            break
    return list(found.values())


def outcomes(grid: isc.Grid) -> Iterator[pd.DataFrame]:
    """A row for each plan and event. `lost` and `unplanned` are shares of the load."""
    faults = critical_faults(isc.split(grid, 2, effort=0.05).best)
    for k, fault in zip(ISLANDS, faults, strict=False):
        front = isc.pareto(grid, k, effort=0.5)
        winners = front.costs(WEIGHTS).argmin(axis=1)
        chosen = np.union1d(winners, np.linspace(0, len(front.plans) - 1, ON_FRONT).astype(int))
        tried = isc.Front([front.plans[place] for place in chosen] + off_the_front(front), [])
        events = {name: replace(fault, clear=round(share * fault.clear, 3)) for name, share in CLEARING.items()}
        for name, event in ({CALM: None} | events).items():
            checked = tried.check(event)
            table, load = checked.table, checked.plans[0].assessment.load_mw
            planned = [plan.bus_table["shed_mw"].sum() for plan in checked.plans]
            table = table.assign(case=f"{grid.name}, K = {k}", event=name, is_on_front=table.index < len(chosen))
            table = table.assign(lost=table["lost_mw"] / load, unplanned=(table["lost_mw"] - planned) / load)
            for weights, winner in zip(WEIGHTS, winners, strict=True):
                table[str(weights)] = table.index == np.searchsorted(chosen, winner)
            yield table
        print(f"{grid.name}, K = {k}: {len(tried.plans)} plans. {fault}", file=sys.stderr, flush=True)


def correlations(plans: pd.DataFrame, outcome: pd.Series) -> pd.Series:
    """Spearman's, among the plans of one case and event. The last is C's partial one, given D and S."""
    ranks = plans[["C", "D", "S", "F"]].assign(outcome=outcome).round(4).rank()
    given = np.column_stack([np.ones(len(ranks)), ranks[["D", "S"]]])
    left = ranks[["C", "outcome"]] - given @ np.linalg.lstsq(given, ranks[["C", "outcome"]])[0]
    partial = left.round(9).corr().iloc[0, 1] if len(ranks) > 5 else np.nan
    return pd.concat([ranks.corr()["outcome"].drop("outcome"), pd.Series({"C, given D and S": partial})])


def report(rows: pd.DataFrame) -> None:
    print(f"{len(rows.query('event == @CALM'))} plans in {rows['case'].nunique()} cases.\n")
    sets = {"On the front": rows.query("is_on_front"), "Off it": rows.query("not is_on_front"), "Both": rows}
    # Planned shedding is a loss by definition, so S is also tested on what it does not foresee.
    targets = {"load lost": rows["lost"], "unplanned loss": rows["unplanned"].clip(lower=0), "failure": ~rows["viable"]}
    for target, outcome in targets.items():
        lines = []
        for (name, chosen), event in product(sets.items(), EVENTS):
            plans = chosen[chosen["event"] == event]
            each = pd.DataFrame([correlations(own, 1.0 * outcome) for _, own in plans.groupby("case")])
            medians, partial = [f"{value:+.2f}" for value in each.median()], each.iloc[:, -1].dropna()
            shares = f"{(partial > 0).sum()} of {len(partial)}", f"{plans['viable'].mean():.0%}"
            lines.append([f"{name}, {event}", *medians, *shares])
        print_table([f"Median rank correlation with {target}", *each.columns, "Above 0 in", "Viable"], lines)

    safest = sets["On the front"].sort_values(["viable", "lost"], ascending=[False, True])
    choices = {str(weights): rows[rows[str(weights)]] for weights in WEIGHTS}
    choices["the best that was tried"] = safest.drop_duplicates(["case", "event"])
    lines = []
    for name, plans in choices.items():
        by_event = (plans[plans["event"] == event] for event in EVENTS)
        lines.append([name, *(f"{own['viable'].sum()}; {own['lost'].mean():.1%}" for own in by_event)])
    print_table(["Weights: cases viable; mean load lost", *EVENTS], lines)


if __name__ == "__main__":
    every = grids(Path(sys.argv[1]) if sys.argv[1:] else None)
    report(pd.concat([table for grid in every for table in outcomes(grid)], ignore_index=True))
