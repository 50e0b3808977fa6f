"""What a plan's recommendation rests on: the facts beneath its headline, and the tables of evidence."""

import pandas as pd

from isc_core import AcCheck, Plan, Transient

from ..words import ledger, over_states, tables

SCREENS = "The simulator only screens: it does not replace a stability study."
# The kinds of finding that tell how a plan came to be the one shown.
BACKGROUND = ("earlier version", "passed over", "trips added", "another boundary", "collapse")


def grounds(plan: Plan) -> list[str]:
    run, ac, has_states = plan.transient, plan.ac, plan.state_table is not None
    found = [str(each) for each in plan.findings if each.kind in BACKGROUND]
    found += [_protected(plan)] if plan.settings.protect else []
    found += [over_states.states_line(plan)] if has_states else []
    own = f" in {tables.OWN}" if has_states else ""
    if run is not None or len(tables.tried_states(plan)):
        found += [_criteria(plan), SCREENS]
    if run is not None:
        found += [f"Simulated{own}. {tables.run_line(run)}", run.trust]
    if ac is not None and ac.solved and ac.is_current:
        found.append(f"AC{own}: {_limits_kept(ac)}")
    return found + list(plan.grid.disturbance_notes or ([] if has_states else ["The grid is in its state as read."]))


def further_notes(plan: Plan) -> list[str]:
    """Those that are not among its cautions or its grounds."""
    said = {*plan.warnings, *grounds(plan)}
    return [note for note in tables.notes(plan) if note not in said]


def _protected(plan: Plan) -> str:
    buses = [tables.bus_label(plan.grid, bus) for bus in plan.protected_buses]
    return (
        f"The load at {'bus' if len(buses) == 1 else 'buses'} {tables.listing(buses, 40)} is protected. "
        f"The island around it has {tables.counted(len(plan.islands[0]), 'bus')}. Its other load is always shed first."
    )


def _criteria(plan: Plan) -> str:
    words = (
        "Criteria: {subject} stays in step and between {band[0]:g} and {band[1]:g} Hz, and settles within "
        "{settled_hz:g} Hz of nominal. Its buses end between {voltage_band[0]:g} and {voltage_band[1]:g} p.u., or "
        "within {voltage_change:g} of where they began. No generator leaves its voltage ride-through curve, and the AC "
        "check solves. "
    ).format(
        subject="the protected load stays on. Its island" if plan.settings.protect else "each island", **plan.criteria
    )
    words += "What the event breaks anyway is not held against it." if plan.trigger else "No relay trips on a swing."
    if plan.grid.stand_ins == "classical":
        words += " Where all machines are classical, they have no governor, and need not settle."
    return words


def _limits_kept(ac: AcCheck) -> str:
    start = "from where the simulation ends, and after all the steps" if ac.after_fault else "after all the steps"
    unrated = int(ac.branches["rating_mva"].isna().sum())
    words = f"{start}, voltages keep their limits to within 0.005 p.u."
    if unrated < len(ac.branches):
        words += ", and flows their ratings to within 1%."
    if ac.already_broken:
        words += " Limits that the grid already broke are no worse than before; see the notes."
    if unrated == len(ac.branches):
        return f"{words} No line has a rating, so overloads could not be checked."
    if unrated:
        return f"{words} {unrated:,} of {len(ac.branches):,} lines have no rating, and could not be checked."
    return words


def evidence_tables(plan: Plan) -> dict[str, tuple[str, pd.DataFrame]]:
    """By a short name: each one's heading and its rows."""
    run, ac, has_states = plan.transient, plan.ac, plan.state_table is not None
    own = f", in {tables.OWN}" if has_states else ""
    stored = f", as version {plan.history['version']} stored it" if plan.history else ""
    found = {"islands": (f"Islands ({'mean ' if has_states else ''}MW)", ledger.island_list(plan))}
    if has_states:
        assert plan.state_table is not None
        age = stored if "holds" in plan.state_table and not len(tables.tried_states(plan)) else ""
        found["states"] = f"Over the states{age}", over_states.spread_list(plan)
        found["failures"] = f"Where it does not hold{age}", over_states.failure_list(plan)
    if run is not None:
        found["run"] = f"Simulation{own}", _named(plan, tables.run_list(run), run)
        if run.split_at is not None and (run.events["cause"] != "plan").any():  # else they repeat the steps
            found["events"] = "Events with the plan", tables.event_list(run)
        if run.fault:
            found["alone"] = "Events without it", tables.event_list(run.alone)
        found["variations"] = "Variations of the fault", tables.variation_list(plan)
    if ac is not None:
        found["ac"] = f"AC check{own}{'' if ac.is_current else stored}", _named(plan, tables.ac_island_list(ac))
        found["limits"] = "Limits that bind", _named(plan, tables.ac_limit_list(ac))
    return {name: each for name, each in found.items() if len(each[1])}


def _named(plan: Plan, frame: pd.DataFrame, run: Transient | None = None) -> pd.DataFrame:
    """The rest, beside a protected island, is not the plan's to save. In a `run`, the island may fall into pieces."""
    if not plan.settings.protect or (run and run.split_at is None):
        return frame
    frame = frame[frame["Island"].isin(run.bus_islands.reindex(plan.islands[0]) if run else [1])]
    return frame.assign(Island=[tables.PART_LABELS[0] if piece == 1 else "A piece of it" for piece in frame["Island"]])
