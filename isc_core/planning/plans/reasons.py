"""The sentences beneath a recommendation's headline, each under its heading."""

import numpy as np
import pandas as pd

from ...simulator.transient import Transient
from ...simulator.variations import Margins
from ...support.words import counted, listing, megawatts
from ..assessing.assessment import FAILS, HARMS, HOLDS, Assessment, effect_of

WITH, WITHOUT = "With it", "Without it"
# How load is lost in a run, by the cause of its events.
LOST = {
    "plan": "shed by the plan",
    "under-frequency": "shed by under-frequency relays",
    "voltage": "at buses whose voltage ends outside the band",
    "island failure": "in islands that fail",
}


def in_one_state(own: Assessment, estimate_mw: float, margins: Margins | None, off_mw: float) -> dict[str, str]:
    run, ac = own.run, own.ac if own.ac and own.ac.solved else None
    if run and run.fault:
        return _after_event(own, run, margins)
    if run:
        found = {WITH: _outcome(own, run, own.plan_mw)}
    elif ac:
        found = {WITH: f"{_load(ac.ordered_shed_mw)} is shed."}
    else:
        return {WITH: f"by an estimate, {_load(estimate_mw)} must be shed."}
    if ac and not ac.after_fault and _as_shown(ac.ordered_shed_mw) > 1.01 * _as_shown(ac.shed_mw):
        found[WITH] += f" Its steps are few and round; shedding {megawatts(ac.shed_mw)} MW would keep the limits."
    if ac:
        is_known = not np.isnan(ac.intact_shed_mw)
        more = "more " if off_mw else ""
        state = f"{_load(ac.intact_shed_mw, more)} need be shed" if is_known else "no state within the limits was found"
        found[WITHOUT] = f"{state}. No fault was simulated, so nothing here calls for a split."
    return found


def _after_event(own: Assessment, run: Transient, margins: Margins | None) -> dict[str, str]:
    if run.split_at is None:
        return {"With it or without": _outcome(own, run, own.plan_mw)}
    found = {WITHOUT: _outcome(own, run.alone, own.alone_mw), WITH: _outcome(own, run, own.plan_mw)}
    if own.ac and own.ac.solved and np.isnan(own.ac.intact_shed_mw):
        found[WITHOUT] += " No state within the limits was found afterwards, so more may have to go."
    if own.protects:
        found["The whole grid"] = _of_whole_grid(run.load_lost_mw, run.alone.load_lost_mw)
    if margins:
        with_it, without = map(megawatts, margins.means)
        found["If the fault varies"] = f"the run loses {with_it} MW on average with it, and {without} MW without."
        if worse := harmful_variations(margins, run.load_mw):
            found["If the fault varies"] += (
                f" It does worse than no plan in {worse} of {len(margins.plan_mw)} variations."
            )
        found["If it is set off with no fault"] = f"{_load(margins.needless_mw)} is lost in the run."
    return found


def harmful_variations(margins: Margins | None, load_mw: float) -> int:
    pairs = zip(margins.plan_mw, margins.alone_mw, strict=True) if margins else ()
    return sum(effect_of(plan_mw, alone_mw, load_mw) == HARMS for plan_mw, alone_mw in pairs)


def _outcome(own: Assessment, run: Transient, off_mw: float) -> str:
    kind = "protected " if own.protects else ""
    if _as_shown(off_mw) == 0:
        return f"no {kind}load is lost. {_course(own, run)}."
    words = f"{_load(off_mw, kind)} is lost ({off_mw / own.load_mw:.1%})"
    # A run's events do not tell protected load from other.
    ways = {"in the run": own.lost_in(run)} if own.protects else _ways_lost(run)
    ways["shed afterwards to keep the limits"] = _as_shown(off_mw) - _as_shown(own.lost_in(run))
    ways = {way: mw for way, mw in ways.items() if _as_shown(mw) > 0}
    if len(ways) > 1:
        words += ": " + ", ".join(f"{megawatts(mw)} {way}" for way, mw in ways.items())
    elif ways and "in the run" not in ways:
        words += f", all of it {next(iter(ways))}"
    return f"{words}. {_course(own, run)}."


def _ways_lost(run: Transient) -> dict[str, float]:
    lost = run.events.query("kind == 'load'")
    return dict(lost["mw"].groupby(lost["cause"].map(LOST).fillna("cut off"), sort=False).sum())


def _course(own: Assessment, run: Transient) -> str:
    """The fate of the rest does not explain what a protected island loses."""
    if not own.protects or run.split_at is None or (island := run.islands.iloc[0])["cause"]:
        return run.course
    shed = {"the plan": island["plan_shed_mw"], "under-frequency relays": island["relay_shed_mw"]}
    told = [f"{megawatts(mw)} MW by {who}" for who, mw in shed.items() if _as_shown(mw) > 0]
    return f"The protected island sheds {' and '.join(told)}. {run.course}" if told else run.course


def _of_whole_grid(plan_mw: float, alone_mw: float, lead: str = "") -> str:
    """An island that parts takes its power along, so the others may pay for it."""
    return f"{lead}{_load(plan_mw)} is lost in the run with it, and {_load(alone_mw)} without."


def unarmed(table: pd.DataFrame, own: Assessment) -> dict[str, str]:
    worst = table.loc[table["S"].idxmax()]
    shed = f"by an estimate, {_load(mean(table, table['S']))} must be shed"
    if len(table) > 1 and _as_shown(worst["S"]) > 0:
        low, high = map(megawatts, table["S"].quantile([0.1, 0.9]))
        spread = f", {low} to {high} in four of five states" if len(table) >= 20 else ""
        shed += f" on average{spread}, and {megawatts(worst['S'])} at worst ({worst['name']})"
    found = {f"Over {counted(len(table), 'state')}": f"{shed}."}
    held, seen = table[table["held_back"]], table[~table["held_back"]]
    if len(held):
        costs = f"F averages {mean(held, held['F']):,.1f}, against {mean(seen, seen['F']):,.1f} in the others."
        found[f"In the {len(held):,} held back from the search"] = costs
    elif len(table) > 1:
        found["Held back from the search"] = "none, so these figures may flatter it."
    return found | _in_own_state(own)


def over_states(tried: pd.DataFrame, own: Assessment, has_event: bool) -> dict[str, str]:
    kind = "protected " if "protected_lost_mw" in tried else ""
    found = {WITHOUT: _losses(tried, tried["alone_mw"], kind)} if has_event else {}
    found[WITH] = _losses(tried, off_in_the_end(tried), kind)
    if _as_shown(later := mean(tried, tried["later_mw"].fillna(0))) > 0:
        found[WITH] += f" Of that, people shed {megawatts(later)} MW after the run, to keep the limits."
    if len(held := tried[tried["held_back"]]):
        found["In states held back from the design"] = (
            f"it holds in {share((held['outcome'] == HOLDS).sum(), len(held))}."
        )
    elif len(tried) > 1:
        found["Held back from the design"] = "none, so these figures may flatter it."
    for outcome, heading in ((FAILS, "It fails in"), (HARMS, "It does harm in")):
        if len(names := tried["name"][tried["outcome"] == outcome]):
            found[heading] = f"{listing(names, 3)}."
    if "needless" in tried:
        spurious = tried["needless"].sum()
        sets_off = f"sets it off in {share(spurious, len(tried))}" if spurious else "does not set it off"
        found["The loss of the largest unit"] = f"{sets_off}."
        means = mean(tried, tried["lost_mw"]), mean(tried, tried["lost_alone_mw"])
        found["The whole grid"] = _of_whole_grid(*means, "on average " if len(tried) > 1 else "")
    return found | _in_own_state(own)


def _in_own_state(own: Assessment) -> dict[str, str]:
    if own.run is None:
        return {}
    without = f" Without it, {_load(own.alone_mw, 'protected ' * own.protects)} is lost." if own.event else ""
    return {"In the grid's own state": _outcome(own, own.run, own.plan_mw) + without}


def _losses(tried: pd.DataFrame, lost: pd.Series, kind: str) -> str:
    if _as_shown(lost.max()) == 0:
        return f"no {kind}load is lost in {'that state' if len(tried) == 1 else f'any of these {len(tried):,} states'}."
    words = f"{_load(mean(tried, lost), kind)} is lost ({mean(tried, lost / tried['judged_mw']):.1%})"
    if len(tried) == 1:
        return f"{words}."
    return f"on average {words}, and {megawatts(lost.max())} MW at worst ({tried['name'][lost.idxmax()]})."


def off_in_the_end(tried: pd.DataFrame) -> pd.Series:
    return tried["protected_lost_mw" if "protected_lost_mw" in tried else "lost_mw"] + tried["later_mw"].fillna(0)


def mean(table: pd.DataFrame, values: pd.Series) -> float:
    """By the states' weights."""
    return float(np.average(values.astype(float), weights=table["weight"] + 1e-12))


def share(part: int, whole: int) -> str:
    if whole == 1:
        return "the one state" if part else "no state"
    return f"all {whole:,} states" if part == whole else f"{part:,} of {whole:,} states"


def difference(one_mw: float, other_mw: float, is_protected: bool) -> str:
    """Between the two as they are shown, so that a reader's sum comes out."""
    return f"{megawatts(abs(_as_shown(one_mw) - _as_shown(other_mw)))} MW of {'protected ' * is_protected}load"


def _as_shown(value: float) -> float:
    return float(megawatts(value).replace(",", ""))


def _load(value: float, kind: str = "") -> str:
    return f"{megawatts(value)} MW of {kind}load" if _as_shown(value) > 0 else f"no {kind}load"
