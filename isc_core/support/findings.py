"""What is worth saying about a run or a plan, as a kind with its figures. The sentence is made last, and never read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from string import Formatter
from typing import Any

from .words import counted, listing, megawatts

# A breach makes a plan not viable. A doubt keeps its advice from being green. A caution must not be overlooked.
SEVERITIES = BREACH, DOUBT, CAUTION, NOTE = "breach", "doubt", "caution", "note"

SENTENCES = {
    "remark": "{words}",
    # The criteria.
    "not valid": "{words}",
    "island fails": "{subject} fails at {seconds:.2f} s: {cause}.",
    "not settled": "{subject} has not settled after {seconds:g} s: it still moves by {hertz:.2f} Hz and {pu:.3f} p.u.",
    "settled frequency": "{subject} ends at {hertz:.2f} Hz, more than {allowed:g} Hz from nominal.",
    "voltage": "{subject} ends with {count:bus} outside {low:g} to {high:g} p.u.; the worst is bus {bus}, at {pu:.2f}.",
    "ride-through": "{subject} takes {count:generator} with {mw:mw} MW outside the voltage ride-through curve, so "
    "{generators:list} may trip.",
    "relay trip": "{subject} swings so far that relays trip {tripped:list}, from {seconds:.2f} s.",
    "no AC solution": "{subject} does not solve in AC. {cause}",
    "protected load lost": "{mw:mw} MW of the protected load is lost.",
    "protected load cut off": "{mw:mw} MW of the protected load is already cut off from the grid in this state.",
    "acts before its trigger": "It would act {seconds:g} s before its trigger, which is impossible.",
    # A run.
    "voltage dip": "{subject} stays in step only narrowly: a voltage dips to {pu:.2f} p.u.",
    "no governor": "{subject} ends at {hertz:.1f} Hz, since classical machines have no governor.",
    "resonance": "Bus {bus} reaches {pu:.1f} p.u. during the fault. Series capacitors can resonate so, since their "
    "protection is not simulated.",
    "shedding left out": "With relays=False nothing is shed, so this run lacks the plan's own shedding.",
    "machine data": "{words}",
    # A plan.
    "already off": "{mw:mw} MW of load is already off in this state, and no figure counts it.",
    "shed after orders": "Relays shed {mw:mw} MW from {seconds:.2f} s, after the new set points. Those may be the "
    "cause, so watch the frequency while you give them.",
    "underestimate": "AC sheds {mw:mw} MW, far more than the estimate of {estimate_mw:mw}.",
    "lacks generation": "No island of up to {share:.1%} of the volume was found that can supply the protected load. "
    "This is the nearest: it lacks {mw:mw} MW of generation.",
    "lacks generation in states": "No island of up to {share:.1%} of the volume was found that can supply the "
    "protected load in every state. This is the nearest: it falls short in {short:,} of {count:state}, by up to "
    "{mw:mw} MW of running generation ({state}).",
    "states left out": "{count:state} had no power flow. Nothing is known of the plan there.",
    "other state": "The grid is not in the state that the plan was made for, or is now read differently, so the plan "
    "was scored afresh: {changes:list}.",
    "other network data": "The grid's data have changed since the plan was checked, so it must be checked again.",
    "earlier version": "Version {version} stored this plan with: {verdict} Its criteria were weaker than today's.",
    # How it was found.
    "chosen line cost": "The cost of a line was chosen as {cost:g}, so that the island has few breakers.",
    "chosen share": "Its largest share was chosen as {share:.1%}, about the least with which an island does as well.",
    "passed over": "This plan costs {price:.1%} more than the lowest F, {lowest:,.1f}, which is not viable: {cause}",
    "trips added": "Generator trips take up a surplus. Without them: {cause}",
    "none viable": "None of {count:plan} that were checked passes, and this is the nearest. {advice}",
    "another boundary": "This is another boundary than the one that was to be armed: it stood better in simulation. "
    "Its F is {cost:,.1f} against {first_cost:,.1f}. To arm the first, keep the boundary.",
    "collapse": "The scheme is made and tested against the loss of {share:.0%} of the generation outside the island.",
    "acts before load shedding": "A lower frequency did not keep the island, so it acts before any load-shedding relay "
    "does. A loss larger than one unit may set it off, though the grid would ride that out.",
}


@dataclass(frozen=True)
class Finding:
    """One remark: its `kind`, its `severity`, and the `figures` that `str` makes a sentence of.

    The severity is "breach" (the plan is not viable), "doubt" (its advice is not green), "caution" or "note".
    A finding about one island has its number among the figures.

    >>> run = isc.simulate(isc.load("case9", dynamics="case9"), isc.Fault(generators=[2, 3]))
    >>> run.findings[0].kind, run.findings[0].severity, run.findings[0].figures["island"]
    ('island fails', 'breach', 1)
    """

    kind: str
    severity: str
    figures: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        words = _Speller().format(SENTENCES[self.kind], **self.figures)
        return f"{words} That happens without the plan too." if self.figures.get("shared") else words


class _Speller(Formatter):
    """Besides the usual formats: `mw`, `list`, and a noun for a count."""

    def format_field(self, value: Any, spec: str) -> str:
        if spec == "mw":
            return megawatts(value)
        if spec == "list":
            return listing(value, 4)
        return counted(value, spec) if spec.isalpha() and len(spec) > 1 else format(value, spec)


def finding(kind: str, severity: str = NOTE, **figures: Any) -> Finding:
    return Finding(kind, severity, figures)


def remarks(texts: Iterable[str], severity: str = NOTE) -> tuple[Finding, ...]:
    """Text that nothing depends on."""
    return tuple(finding("remark", severity, words=str(text)) for text in texts)


def sentences(findings: Iterable[Finding], *severities: str) -> list[str]:
    """The gravest first, each once."""
    chosen = [each for each in findings if each.severity in (severities or SEVERITIES)]
    return list(dict.fromkeys(map(str, sorted(chosen, key=lambda each: SEVERITIES.index(each.severity)))))
