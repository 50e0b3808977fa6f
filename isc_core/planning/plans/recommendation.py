"""Whether to use a plan. The page, the sheet, the command and the studies all say what is decided here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...simulator.fleet import fleet_at_rest
from ...simulator.variations import Margins
from ...support.findings import DOUBT
from ...support.words import counted, megawatts
from ..assessing.assessment import FAILS, HARMS, NO_EFFECT, NOT_SET_OFF, SAVES, effect_of
from . import reasons
from .verdicts import tried

GOOD, UNKNOWN, BAD = "good", "unknown", "bad"
MOST_SPURIOUS = 0.05  # the share of the states in which the loss of one unit may set a scheme off


@dataclass(frozen=True)
class Recommendation:
    """What to do with a plan, as `Plan.recommendation` gives it.

    It is `advised` only if it is viable in all that was tried, and saves load after any event. The `mood` is then
    "good", unless a doubt makes it "unknown"; what speaks against a plan makes it "bad". `headline` says so, with what
    was tried, and `label` in a word or two. `plan_mw` and `alone_mw` are the load that is off in the end, with the plan
    and without it; NaN if unknown. After an event, the `effect` is "saves", "no effect", "does harm" or "not set off".
    Of a plan that protects load, the figures are of that load. Over many states they are means. `reasons` has a
    sentence for each heading.

    >>> isc.split(isc.load("case9"), 2).best.check().recommendation.label
    'Viable'
    """

    headline: str
    label: str
    mood: str
    advised: bool
    effect: str
    plan_mw: float
    alone_mw: float
    reasons: dict[str, str]

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"{heading}: {words}" for heading, words in self.reasons.items())])


def recommend(plan: Any) -> Recommendation:
    """For a `Plan`."""
    own, states = plan.assessment, None if tried(plan.outcomes) is None else tried(plan.state_table)
    if states is not None:
        plan_mw = reasons.mean(states, reasons.off_in_the_end(states))
        alone_mw = reasons.mean(states, states["alone_mw"]) if plan.trigger else np.nan
        effect = effect_of(plan_mw, alone_mw, reasons.mean(states, states["judged_mw"])) if plan.trigger else ""
        why = reasons.over_states(states, own, bool(plan.trigger))
    elif plan.over_states:
        plan_mw, alone_mw, effect, why = plan.score.S, np.nan, "", reasons.unarmed(plan.state_table, own)
    else:
        plan_mw = plan.score.S if np.isnan(own.plan_mw) else own.plan_mw
        off_mw = sum(each.figures["mw"] for each in plan.findings if each.kind == "already off")
        alone_mw, effect, why = own.alone_mw, own.effect, reasons.in_one_state(own, plan.score.S, plan.margins, off_mw)
        why |= {"Already off": f"{megawatts(off_mw)} MW of load, which no figure here counts."} if off_mw else {}
    saved = reasons.difference(alone_mw, plan_mw, own.protects or bool(plan.settings.protect))
    words, label, mood = _objection(plan, states, effect, saved) or _approval(plan, states, effect, saved)
    advised = label == "Viable"
    headline = " ".join(filter(None, [words, _what_was_tried(plan, states)]))
    return Recommendation(headline, label, mood, advised, effect, plan_mw, alone_mw, why)


def harms_on_average(margins: Margins | None, load_mw: float) -> bool:
    return margins is not None and effect_of(*margins.means, load_mw) == HARMS


def _objection(plan: Any, states: pd.DataFrame | None, effect: str, saved: str) -> tuple[str, str, str] | None:
    """The first that holds."""
    do_not = "Do not arm this scheme" if plan.is_automatic else "Do not carry out this plan"
    on_average = "" if states is None else " on average"
    if not plan.valid:
        return "Do not use this plan: it is not valid.", "Not valid", BAD
    if effect == HARMS:
        return f"{do_not}: it leaves {saved} more off than no plan{on_average}.", "Does harm", BAD
    if plan.viable is False:
        if effect == SAVES and plan.checks.get("AC", True):
            return (
                f"This scheme saves {saved}{on_average}, but is not viable{_where(plan, states)}.",
                "Not viable",
                UNKNOWN,
            )
        return f"{do_not}: it is not viable{_where(plan, states)}.", "Not viable", BAD
    if effect == NOT_SET_OFF:
        return "This event does not set the scheme off.", "Not set off", UNKNOWN
    if effect == NO_EFFECT:
        return f"{do_not}: it has no effect on the load that is off.", "No effect", UNKNOWN
    if harms_on_average(plan.margins, plan.assessment.load_mw):
        return f"{do_not}: if the fault varies a little, it does harm on average.", "Does harm", BAD
    if states is not None and "needless" in states and states["needless"].mean() > MOST_SPURIOUS:
        return f"{do_not}: the loss of one unit sets it off too often.", "Too sensitive", BAD
    if states is not None and (harms := int((states["outcome"] == HARMS).sum())):
        return (
            f"This scheme saves {saved} on average, but does harm in {counted(harms, 'state')}.",
            "May do harm",
            UNKNOWN,
        )
    if plan.over_states and states is None:
        lacks = "it was not tried in its states under today's criteria" if plan.tables else "it is not armed"
        return f"Do not wire this boundary yet: {lacks}.", "Not checked", UNKNOWN
    if plan.trigger and not effect:
        return f"{do_not} yet: its event was not simulated in this state.", "Not checked", UNKNOWN
    if plan.viable is None:
        lacks = " or ".join(
            words for name, words in (("AC", "checked in AC"), ("simulation", "simulated")) if name not in plan.checks
        )
        so_far = f" It saves {saved} in the run." if effect else ""
        return f"{do_not} yet: it is not {lacks}.{so_far}", "Not checked", UNKNOWN
    return None


def _where(plan: Any, states: pd.DataFrame | None) -> str:
    if states is None:
        return " in the grid's own state" if plan.over_states else ""
    failed = int((~(states["passes_ac"] & states["passes_simulation"])).sum())
    places = [f"in {reasons.share(failed, len(states))}"] if failed else []
    if plan.assessment.outcome in (FAILS, HARMS) and not all(plan.assessment.checks.values()):
        places.append("in the grid's own state")
    return f" {', nor '.join(places)}"


def _approval(plan: Any, states: pd.DataFrame | None, effect: str, saved: str) -> tuple[str, str, str]:
    if effect:
        words = f"Arm this scheme: it is viable, and saves {saved}{'' if states is None else ' on average'}."
    elif plan.tables:
        words = "This scheme is viable. Arm it, so that it is ready if the grid must be split."
    else:
        words = "This plan is viable. If the grid must be split, do it by these steps."
    if worse := reasons.harmful_variations(plan.margins, plan.assessment.load_mw):
        return f"{words} Take care: it does harm in {counted(worse, 'variation')} of the fault.", "Viable", UNKNOWN
    if any(each.severity == DOUBT for each in plan.findings):
        return f"{words} Clear its cautions first.", "Viable", UNKNOWN
    return words, "Viable", GOOD


def _what_was_tried(plan: Any, states: pd.DataFrame | None) -> str:
    if states is None and plan.transient is None:
        return ""
    fault = plan.assessment.event if states is None else plan.trigger and plan.trigger.fault
    event = f"a {str(fault)[0].lower()}{str(fault)[1:]}" if fault else "a split from calm"
    if states is not None and plan.trigger and not fault:
        share = plan.tables.collapse
        event = f"the loss of {share:.0%} of the generation outside" if share else "its event"
    where = "in one state"
    if states is not None:
        unsolved = plan.over_states.unsolved
        where = f"in {reasons.share(len(states), len(plan.state_table) + unsolved)}"
        where += " and the grid's own" if plan.transient else ""
        where += f"; {unsolved:,} had no power flow" if unsolved else ""
    models = ", on generic machine models" if fleet_at_rest(plan.grid).has_generic_machines else ""
    return f"Tried{models}: {event}, {where}."
