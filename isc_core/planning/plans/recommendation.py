"""Whether to use a plan. The page, the sheet, the command and the studies all say what is decided here."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...simulator.transient import Transient, course_by_places
from ...support.words import counted, megawatts
from ..ac.check import AcCheck

GOOD, UNKNOWN, BAD = "good", "unknown", "bad"
SAVES, NO_EFFECT, HARMS, NOT_SET_OFF = "saves", "no effect", "does harm", "not set off"
# Two losses are a tie within 1 MW (on a feeder, this share of the load), or within this share of the larger.
TIE_MW, TIE_OF_LOAD, TIE_OF_LOSS = 1.0, 1e-3, 0.01
WITH, WITHOUT = "With it", "Without it"


@dataclass(frozen=True)
class Recommendation:
    """What to do with a plan, as `Plan.recommendation` gives it.

    `headline` says it in a sentence, and `mood` is "good", "unknown" or "bad". `plan_mw` and `alone_mw` are the load
    that is off in the end, with the plan and without it; NaN if unknown. After a fault, they count what the run loses
    and what must still be shed to keep the limits, and the `effect` is "saves", "no effect", "does harm" or "not set
    off". The plan is `advised` if nothing but cautions, or a missing AC check after a fault, stands against it.
    Of a plan that protects load, the figures after a fault are of that load. Over many states they are means.
    `reasons` has a sentence for each heading.

    >>> isc.split(isc.load("case9"), 2).best.check_ac().recommendation.headline
    'If the grid must be split, do it by these steps.'
    """

    headline: str
    mood: str
    advised: bool
    effect: str
    plan_mw: float
    alone_mw: float
    reasons: dict[str, str]

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"{heading}: {words}" for heading, words in self.reasons.items())])


class Evidence(NamedTuple):
    """All that is known of a plan."""

    is_valid: bool
    has_trigger: bool
    estimate_mw: float
    ac: AcCheck | None
    run: Transient | None
    variations: pd.DataFrame | None
    needless_mw: float | None
    has_cautions: bool
    protected: list[int]


def effect_of(plan_mw: float, alone_mw: float, load_mw: float) -> str:
    margin = max(min(TIE_MW, TIE_OF_LOAD * load_mw), TIE_OF_LOSS * max(plan_mw, alone_mw))
    if abs(plan_mw - alone_mw) <= margin:
        return NO_EFFECT
    return SAVES if plan_mw < alone_mw else HARMS


def recommend(known: Evidence) -> Recommendation:
    if known.run and known.run.fault:
        return if_valid(known, (_of_protected if known.protected else _after_fault)(known, known.run))
    return if_valid(known, _without_fault(known))


def if_valid(known: Evidence, found: Recommendation) -> Recommendation:
    if known.is_valid:
        return found
    return replace(found, headline="Do not use this plan: it is not valid.", mood=BAD, advised=False)


def _without_fault(known: Evidence) -> Recommendation:
    ac, run = known.ac, known.run
    if ac is None or not ac.solved:
        plan_mw, alone_mw = known.estimate_mw, np.nan
        reasons = {WITH: f"by an estimate, {_load(plan_mw)} must be shed."}
    else:
        plan_mw, alone_mw = ac.ordered_shed_mw, ac.intact_shed_mw
        reasons = {WITH: _shed_by_steps(ac), WITHOUT: _unsplit(ac)}
    if run is not None:
        reasons["In simulation"] = f"{run.course}. {_capital(_load(run.load_lost_mw))} is off after the first seconds."

    has_failed = run is not None and (run.protected_lost_mw > 0 if known.protected else not run.survives)
    if (ac and not ac.solved) or has_failed:
        headline, mood = "Do not carry out this plan: an island does not survive.", BAD
    elif known.has_trigger:
        headline, mood = "Do not arm this scheme yet: its fault was not simulated in this state.", UNKNOWN
    elif ac is None:
        headline, mood = "Do not act on this plan yet: it is not checked in AC.", UNKNOWN
    else:
        headline, mood = "If the grid must be split, do it by these steps.", GOOD
    if mood == GOOD and run and run.doubt:
        headline, mood = "Clear this plan's cautions before you split the grid by it.", UNKNOWN
    return Recommendation(headline, mood, mood == GOOD, "", plan_mw, alone_mw, reasons)


def _shed_by_steps(ac: AcCheck) -> str:
    words = f"{_load(ac.ordered_shed_mw)} is shed."
    if _as_shown(ac.ordered_shed_mw) <= _as_shown(ac.shed_mw):
        return words
    return f"{words} The least possible is {megawatts(ac.shed_mw)} MW; the rest keeps the steps few and round."


def _unsplit(ac: AcCheck) -> str:
    if np.isnan(ac.intact_shed_mw):
        state = "no state within the limits was found"
    else:
        state = f"{_load(ac.intact_shed_mw)} need be shed"
    return f"{state}. No fault was simulated, so nothing here calls for a split."


def _after_fault(known: Evidence, run: Transient) -> Recommendation:
    ac = known.ac if known.ac and known.ac.after_fault else None
    alone = run.alone
    # Where the plan's own end is unknown, both sides count the run alone.
    is_final = ac is not None and ac.solved
    plan_mw, alone_mw = run.load_lost_mw, alone.load_lost_mw
    if ac and is_final:
        plan_mw = ac.ordered_shed_mw
        alone_mw = alone_mw if np.isnan(ac.intact_shed_mw) else ac.intact_shed_mw
    if run.split_at is None:
        headline = "This fault does not set the scheme off."
        reasons = {"With it or without": _outcome(run, plan_mw, course_by_places(run))}
        return Recommendation(headline, UNKNOWN, False, NOT_SET_OFF, plan_mw, plan_mw, reasons)

    reasons = {WITHOUT: _outcome(alone, alone_mw, course_by_places(alone)), WITH: _outcome(run, plan_mw, run.course)}
    if ac and is_final and np.isnan(ac.intact_shed_mw):
        reasons[WITHOUT] += " No state within the limits was found afterwards, so more may have to go."
    effect = effect_of(plan_mw, alone_mw, run.load_mw)
    worse = 0
    is_worse_on_average = False
    if known.variations is not None:
        effects = [effect_of(row.plan_mw, row.alone_mw, run.load_mw) for row in known.variations.itertuples()]
        worse = effects.count(HARMS)
        means = known.variations.mean()
        is_worse_on_average = effect_of(means["plan_mw"], means["alone_mw"], run.load_mw) == HARMS
        reasons["If the fault varies"] = _varied(means, worse, len(effects))
        reasons["If it is set off with no fault"] = f"{_load(known.needless_mw or 0)} is lost in the first seconds."

    difference = megawatts(abs(_as_shown(alone_mw) - _as_shown(plan_mw)))
    saves = f"it saves {difference} MW" if run.survives else f"it gives up an island, and still saves {difference} MW"
    advised = False
    if effect == HARMS:
        headline, mood = f"Do not arm this scheme: it leaves {difference} MW more load off than no plan.", BAD
    elif effect == NO_EFFECT:
        headline, mood = "Do not arm this scheme: it has no effect on the load that is off.", UNKNOWN
    elif is_worse_on_average:
        headline, mood = "Do not arm this scheme: if the fault varies a little, it does harm on average.", BAD
    elif ac and not ac.solved:
        headline, mood = f"Do not arm this scheme yet: {saves} at first, but an island then breaks its limits.", BAD
    else:
        advised = True
        headline, mood = _arming(saves, is_final, known.has_cautions, worse)
    return Recommendation(headline, mood, advised, effect, plan_mw, alone_mw, reasons)


def _of_protected(known: Evidence, run: Transient) -> Recommendation:
    ac = known.ac if known.ac and known.ac.after_fault else None
    plan_mw, alone_mw = run.protected_lost_mw, run.alone.protected_lost_mw
    if ac and ac.solved:
        plan_mw = float(ac.buses["shed_mw"][ac.buses["bus"].isin(known.protected)].sum())
        alone_mw = alone_mw if np.isnan(ac.intact_protected_mw) else ac.intact_protected_mw
    if run.split_at is None:
        reasons = {"With it or without": _protected_outcome(run, plan_mw, course_by_places(run))}
        return Recommendation(
            "This event does not set the scheme off.", UNKNOWN, False, NOT_SET_OFF, plan_mw, plan_mw, reasons
        )

    reasons = {
        WITHOUT: _protected_outcome(run.alone, alone_mw, course_by_places(run.alone)),
        WITH: _protected_outcome(run, plan_mw, _fate_of_island(run)),
        "The whole grid": of_whole_grid(run.load_lost_mw, run.alone.load_lost_mw),
    }
    effect = effect_of(plan_mw, alone_mw, run.protected_mw)
    difference = megawatts(abs(_as_shown(alone_mw) - _as_shown(plan_mw)))
    saves = f"it saves {difference} MW of protected load"
    advised = False
    if effect == HARMS:
        headline, mood = f"In this event the scheme leaves {difference} MW more protected load off than no plan.", BAD
    elif effect == NO_EFFECT:
        headline, mood = "In this event the scheme has no effect on the protected load.", UNKNOWN
    elif ac and not ac.solved:
        headline, mood = f"Do not arm this scheme yet: {saves} at first, but the island then breaks its limits.", BAD
    else:
        advised = True
        headline, mood = _arming(saves, ac is not None, known.has_cautions, 0)
    return Recommendation(headline, mood, advised, effect, plan_mw, alone_mw, reasons)


def of_whole_grid(plan_mw: float, alone_mw: float) -> str:
    """An island that parts takes its power along, so the others may pay for it."""
    return f"{_load(plan_mw)} is lost in the first seconds with it, and {_load(alone_mw)} without."


def _protected_outcome(run: Transient, off_mw: float, course: str) -> str:
    whole = f"{megawatts(run.protected_mw)} MW of protected load"
    if _as_shown(off_mw) == 0:
        return f"all {whole} stays on. {course}."
    part = "all" if _as_shown(off_mw) == _as_shown(run.protected_mw) else f"{megawatts(off_mw)} of"
    return f"{part} {whole} is lost. {course}."


def _fate_of_island(run: Transient) -> str:
    island = run.islands.iloc[0]
    parts = f"The island parts at {run.split_at:g} s, and"
    if island["verdict"] == "fails":
        return f"{parts} fails at {island['fails_at']:.2f} s: {island['cause']}"
    words = f"{parts} survives between {island['hz_min']:.2f} and {island['hz_max']:.2f} Hz"
    other = island["lost_mw"] - run.protected_lost_mw
    return f"{words}, with {megawatts(other)} MW of its other load shed" if _as_shown(other) > 0 else words


def _arming(saves: str, is_final: bool, has_cautions: bool, worse: int) -> tuple[str, str]:
    if not is_final:
        return f"Check this scheme in AC before you arm it: {saves} in the first seconds.", UNKNOWN
    if worse:
        return (
            f"Arm this scheme with care: {saves}. It does harm in {counted(worse, 'variation')} of the fault.",
            UNKNOWN,
        )
    if has_cautions:
        return f"Arm this scheme once its cautions are cleared: {saves}.", UNKNOWN
    return f"Arm this scheme: {saves}.", GOOD


def _outcome(run: Transient, off_mw: float, course: str) -> str:
    if _as_shown(off_mw) == 0:
        return f"no load is lost. {course}."
    words = f"{megawatts(off_mw)} MW of load is lost ({off_mw / run.load_mw:.1%})"
    later = _as_shown(off_mw) - _as_shown(run.load_lost_mw)
    if _as_shown(later) > 0 and _as_shown(run.load_lost_mw) > 0:
        words += f": {megawatts(run.load_lost_mw)} in the first seconds, and {megawatts(later)} shed to keep the limits"
    elif _as_shown(later) > 0:
        words += ", all of it shed afterwards to keep the limits"
    return f"{words}. {course}."


def _varied(means: Any, worse: int, count: int) -> str:
    words = (
        f"in the first seconds, {megawatts(means['plan_mw'])} MW is lost on average with it, "
        f"and {megawatts(means['alone_mw'])} MW without."
    )
    return f"{words} It does worse than no plan in {worse} of {count} variations." if worse else words


def _as_shown(value: float) -> float:
    return float(megawatts(value).replace(",", ""))


def _load(value: float) -> str:
    return f"{megawatts(value)} MW of load" if _as_shown(value) > 0 else "no load"


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]
