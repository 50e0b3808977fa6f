"""A plan: islands, what it does to make them, what sets it off, and how it was found to do."""

from __future__ import annotations

import html
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import pandas as pd

from ...formats.matpower.writer import case_binary, case_text
from ...formats.pandapower.writer import apply_states
from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid
from ...simulator.conditions import conditions_for, known_keywords
from ...simulator.variations import Margins
from ...support.arrays import Ints
from ...support.errors import InputError
from ...support.findings import BREACH, CAUTION, DOUBT, Finding, remarks, sentences
from ...support.progress import Monitor, OnProgress
from ...support.words import counted
from ...support.writing import PathLike, plain, write_whole
from ..assessing.assessment import Assessment, assess
from ..assessing.trigger import Trigger
from ..over_states.scores import with_costs
from ..problem.grid_problem import GridProblem
from . import content, listings, verdicts
from .recommendation import Recommendation, recommend
from .steps import Steps


class Stamp(NamedTuple):
    """A stored plan's ID and day, which hold for as long as its content has this digest."""

    id: str
    made: str
    digest: str


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Steps):
    """Islands of a grid, numbered from 1. Plans come from `split`, `evaluate`, `pareto`, `rescue` and `load_plan`.

    `origin` says how it was found, and `cut_short` whether the time limit stopped that search. `check` tells whether
    it is `viable`; `ac` and `transient` are then its AC check and its run, under the keywords in `simulation`. Its
    `trigger` is None if people carry it out. `rescue` gives `latest_split`, the last second at which it does as well.
    `history` is what an earlier version stored. A plan never changes: treat its tables as read-only.

    >>> plan = isc.evaluate(isc.load("case9"), [[1, 4, 9], [2, 3, 5, 6, 7, 8]])
    >>> plan.valid, plan.open_branches[["from", "to"]].to_numpy().tolist()
    (True, [[8, 9], [4, 5]])
    """

    origin: str = ""
    is_given: bool = False  # by the user, whose boundary `arm` then keeps
    cut_short: bool = False
    outcomes: pd.DataFrame | None = None  # of the assessments in its states
    margins: Margins | None = None
    latest_split: float | None = None
    remarks: tuple[Finding, ...] = ()  # the findings that do not follow from the rest
    history: Mapping[str, Any] | None = None
    stamp: Stamp | None = None
    _today: str = field(default_factory=lambda: datetime.now(UTC).date().isoformat())

    # How it does.

    def check(
        self,
        fault: Fault | None = None,
        *,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
        **keywords: Any,
    ) -> Plan:
        """This plan, checked in AC and simulated. Then see `viable`, `findings` and `recommendation`.

        The `fault` and the `keywords`, which hold the figures of the criteria, are as for `check_transient`.
        """
        return self._for_event(fault, keywords, Monitor(progress, cancel), ac=True)

    def check_ac(self, *, progress: OnProgress | None = None, cancel: Event | None = None) -> Plan:
        """This plan with `ac` filled in by AC optimal load shedding. After a fault, from where its run ends."""
        return self.assessed(self.assessment.event, Monitor(progress, cancel), simulated=self.transient is not None)

    def check_transient(
        self,
        fault: Fault | None = None,
        *,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
        **keywords: Any,
    ) -> Plan:
        """This plan with `transient` filled in by `simulate`, whose keywords it takes and keeps.

        The fault is by default that of its last run, or of its trigger. Another fault becomes its `trigger`, unless
        that is a frequency; to keep it, use `recheck`.
        """
        return self._for_event(fault, keywords, Monitor(progress, cancel), ac=self.ac is not None)

    def _for_event(self, fault: Fault | None, keywords: dict[str, Any], monitor: Monitor, ac: bool) -> Plan:
        own = self.assessment.event or (self.trigger and self.trigger.fault) or self.scored_after
        event, plan = fault.on(self.grid) if fault else own, self
        if event != own and self.trigger and self.trigger.fault:
            plan = self.without_trigger()
        if self.scored_after not in (None, event):
            plan = plan.in_state(self.grid, event, monitor)
        return plan.under(event, keywords).assessed(event, monitor, ac=ac)

    def under(self, event: Fault | None, keywords: Mapping[str, Any]) -> Plan:
        """With those keywords of `simulate`, and wired to the event if it has no trigger. What they outdate goes."""
        simulation, trigger = {**self.simulation, **known_keywords(keywords)}, self.trigger
        split_at = simulation.pop("split_at", None)
        if event and (trigger is None or (trigger.fault and split_at is not None)):
            split_at = keywords.get("split_at")
            delay = round(conditions_for(self.grid, event, split_at).split_at - event.clear, 6)
            trigger = replace(trigger, delay=delay) if trigger else Trigger(event, delay)
        elif event is None and split_at is not None:
            simulation["split_at"] = split_at
        is_alike = conditions_for(self.grid, None, **simulation) == conditions_for(self.grid, None, **self.simulation)
        if is_alike and trigger == self.trigger and (self.transient is None or event == self.assessment.event):
            return self
        plan = replace(self.with_fixed_actions() if event else self, simulation=simulation, trigger=trigger)
        is_alike_but_later = is_alike and event == self.assessment.event
        return replace(
            plan,
            assessment=Assessment(
                ac=None if event or plan.is_automatic else self.ac, protects=bool(self.settings.protect)
            ),
            outcomes=self.outcomes if is_alike and trigger == self.trigger else None,
            margins=None,
            latest_split=self.latest_split if is_alike_but_later else None,
        )

    def assessed(
        self, event: Fault | None, monitor: Monitor, *, simulated: bool = True, ac: bool = True, has_steps: bool = True
    ) -> Plan:
        """With its assessment in its own state, which keeps what is at hand."""
        known, follows_run = self.ac, simulated and (event is not None or self.is_automatic)
        is_at_hand = known and known.is_current and (known.orders is not None or not has_steps)
        is_at_hand = known and is_at_hand and known.after_fault == follows_run
        if (is_at_hand or not ac) and (self.transient or not simulated):
            return self
        plan = self.with_fixed_actions() if follows_run and self.sheds_as_needed and self.ac else self
        check = known if known and is_at_hand else ac
        found = assess(plan, self.grid, event, monitor, simulated=simulated, ac=check, has_steps=has_steps)
        return replace(plan, assessment=found)

    def with_fixed_actions(self) -> Plan:
        """What its AC check chose to shed and trip stays, since a check after a fault takes that one's place."""
        if not self.sheds_as_needed or self.ac is None or self.ac.after_fault:
            return self
        return replace(self, actions=replace(self.at_once, branches=self.actions.branches), sheds_as_needed=False)

    def in_state(self, state: Grid, fault: Fault | None, monitor: Monitor, **changes: Any) -> Plan:
        """The same actions, tables and trigger in another state, with whatever islands they leave after the fault."""
        actions = self.given_actions(state) if self.tables else self.steps_in(state, None)[0]
        if self.is_own_state(state):
            actions = self.at_once
        boundary = self.carried(state, fault, actions, monitor, changes)
        if self.tables:  # whose bands are no fixed actions
            boundary["actions"] = Actions.of(state, branches=boundary["actions"].branches)
        wiring: dict[str, Any] = {"tables": self.tables, "trigger": self.trigger, "simulation": self.simulation}
        return Plan(**boundary, origin=self.origin, **wiring)

    def unchecked(self) -> Plan:
        """With no result of any check."""
        return replace(self, assessment=Assessment(), outcomes=None, margins=None, latest_split=None)

    def as_found(self) -> Plan:
        """Only its boundary, as a search gave it."""
        return replace(found_plan(self.problem, self.labels, self.origin), cut_short=self.cut_short)

    def without_trigger(self) -> Plan:
        """This plan for people to carry out: with no `trigger`, no simulation, and no AC check that followed one."""
        calm = replace(self.assessment, run=None, ac=None if self.ac and self.ac.after_fault else self.ac)
        outcomes = None if self.trigger else self.outcomes
        return replace(self, trigger=None, assessment=calm, outcomes=outcomes, margins=None, latest_split=None)

    @cached_property
    def checks(self) -> dict[str, bool]:
        """Those of "AC" and "simulation" that were made, and whether each passed in all that was tried."""
        return verdicts.checks(self.assessment, self.outcomes)

    @property
    def viable(self) -> bool | None:
        """Whether it is valid and meets the criteria in all that was tried. None until both checks have told."""
        if not self.valid or not all(self.checks.values()):
            return False
        is_tried = self.over_states is None or verdicts.tried(self.outcomes) is not None
        return True if is_tried and len(self.checks) == len(verdicts.CHECKS) else None

    @property
    def verdict(self) -> str:
        """The first that holds of "not valid", "fails in AC", "fails in simulation", "not checked" and "passed"."""
        return verdicts.verdict(self.valid, self.checks)

    @property
    def verdict_line(self) -> str:
        """The verdict as a sentence that names the checks, as every export gives it."""
        return " ".join([verdicts.verdict_line(self.valid, self.checks), *sentences(self.assessment.findings, DOUBT)])

    @cached_property
    def findings(self) -> list[Finding]:
        """All that is worth saying of it, each with a kind, a severity and its figures."""
        return list(verdicts.findings(self, self.assessment, self.remarks, self.cut_short))

    @property
    def notes(self) -> list[str]:
        """The `findings` in words, but for the `violations`."""
        return sentences(each for each in self.findings if each.kind != "not valid")

    @property
    def warnings(self) -> list[str]:
        """Those of the `notes` that a reader must not overlook."""
        return sentences((each for each in self.findings if each.kind != "not valid"), BREACH, DOUBT, CAUTION)

    @cached_property
    def recommendation(self) -> Recommendation:
        """Whether to use it, and the load that is off in the end with it and without."""
        return recommend(self)

    @property
    def variations(self) -> pd.DataFrame | None:
        """From `rescue`: the load lost in each variation of the fault, as `alone_mw` and `plan_mw`."""
        return self.margins.table if self.margins else None

    @property
    def needless_mw(self) -> float | None:
        """From `rescue`: the load lost in a spurious operation, when the same lines trip with no fault."""
        return self.margins.needless_mw if self.margins else None

    # Its tables.

    @property
    def metrics(self) -> dict[str, float]:
        """F, C, D and S, as means if it has many states; ECI and lines if they cost; S_protected if it protects load.

        S_ac and F_ac come once it is checked in AC, and are NaN where an island does not solve.
        """
        settings = self.settings
        counts = {"ECI": settings.eci_weight, "S_protected": settings.protect, "lines": settings.line_cost}
        metrics = {name: value for name, value in self.score._asdict().items() if counts.get(name, True)}
        if self.ac is not None and self.over_states is None:
            in_ac = self.problem.weigh(self.score._replace(S=self.ac.shed_mw))
            metrics |= {"S_ac": in_ac.S, "F_ac": in_ac.F}
        return metrics

    @property
    def island_table(self) -> pd.DataFrame:
        """A row for each island. The imbalance is load less generation, before anything is shed.

        Over many states its figures are means.
        """
        frame = listings.islands(self)
        return frame if self.ac is None else frame.assign(shed_ac_mw=self.ac.islands["shed_mw"])

    @cached_property
    def bus_table(self) -> pd.DataFrame:
        """A row for each of `grid.buses`: its number, island (0 outside the split), MW, and MW shed at once."""
        return listings.buses(self, self.at_once)

    @cached_property
    def branch_table(self) -> pd.DataFrame:
        """A row for each of `grid.branches`: its flow (NaN outside the split), and whether it is opened or kept."""
        return listings.branches(self)

    @property
    def open_branches(self) -> pd.DataFrame:
        """The switching list, heaviest flow first. `sent_mw` enters at the from end, and may be negative."""
        return listings.opened(self)

    @cached_property
    def state_table(self) -> pd.DataFrame | None:
        """A row for each state, if it was scored over many: F, C, D and S, and each island's load, import and shedding.

        The search did not see those that are `held_back`. After `arm`, those that were tried have their `outcome`:
        whether the scheme `holds`, the load that is lost in the run and shed later, and the `cause` of any failure.
        """
        if self.over_states is None:
            return None
        table = with_costs(self.over_states.table, self.problem, self.over_states.score)
        return table if self.outcomes is None else table.join(self.outcomes)

    # Handing it on.

    def annotated(self, *notes: str | Finding, origin: str | None = None) -> Plan:
        """This plan with more `notes`, and with another `origin` if one is given."""
        new = [note if isinstance(note, Finding) else remarks([note])[0] for note in notes]
        new = [each for each in new if each not in self.remarks]
        return replace(self, remarks=(*self.remarks, *new), origin=origin or self.origin)

    @property
    def wiring(self) -> str:
        """A key that is the same in any state, for the same actions, trigger and conditions of simulation."""
        return content.wiring(self)

    @property
    def id(self) -> str:
        """Eight characters to tell plans apart by: they change with anything that its sheet shows."""
        return self.stamp.id if self.stamp and self.stamp.digest == self.digest else self.digest

    @property
    def made(self) -> str:
        """The day on which it was made or last changed, such as "2025-03-14". Empty if its file does not say."""
        return self.stamp.made if self.stamp and self.stamp.digest == self.digest else self._today

    @cached_property
    def digest(self) -> str:
        """Of its file, less what can change while the plan stays the same."""
        return content.hashed(content.sheet_content(self))

    def to_dict(self) -> dict[str, Any]:
        """The plan file, in JSON's types."""
        return content.file_content(self) | {"recommendation": plain(asdict(self.recommendation))}

    def save(self, path: PathLike) -> None:
        """Write the plan file, which `load_plan` reopens."""
        write_whole(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def to_matpower(self, name: str = "split") -> str:
        """The text of `name`.m: the grid with the lines open, load shed, and a reference bus in each island."""
        return case_text(self.islanded_grid(), self.island, name, self.ac is not None, self.verdict_line)

    def save_matpower(self, path: PathLike) -> None:
        """Write that case as an .m or a .mat file."""
        path = Path(path)
        if path.suffix.lower() == ".m":
            write_whole(path, self.to_matpower(path.stem))
        elif path.suffix.lower() == ".mat":
            write_whole(path, case_binary(self.islanded_grid(), self.island, self.verdict_line))
        else:
            raise InputError(f"A MATPOWER case ends in .m or .mat, unlike {path.name}.")

    def apply(self, net: Any) -> Any:
        """A copy of the pandapower net with the lines open, load shed, and a slack in each island.

        It keeps the limits of the AC check. Where pandapower's devices do not allow that, a warning
        names what differs.
        """

        def states() -> Iterator[Grid]:
            yield self.islanded_grid()
            # The estimate can shed too little for the limits to hold; the AC check's shedding cannot.
            if self.ac is None:
                yield self.check_ac().islanded_grid()

        ramp = 1 if self.assessment.event else self.ramp
        if (applied := apply_states(self.problem.grid, ramp, net, states())) is None:
            causes = self.check_ac().warnings
            raise InputError(" ".join(["pandapower's power flow does not converge on these islands.", *causes]))
        return applied

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} = {value:,.2f}" for name, value in self.metrics.items())
        steps = f"{counted(len(self.opened), 'line')} to open"
        if self.tables:
            steps += ", armed"
        elif len(self.at_once.units):
            steps += f", {counted(len(self.at_once.units), 'generator')} to trip"
        subject = counted(len(self.island_rows), "island")
        if self.settings.protect:
            subject = f"An island of {counted(len(self.islands[0]), 'bus')}"
        state = (
            "viable"
            if self.viable
            else "passed in " + " and ".join(self.checks)
            if self.verdict == "passed"
            else self.verdict
        )
        return f"{subject} ({state}), {steps}: {figures}"

    def _repr_html_(self) -> str:
        said = [self.recommendation.headline, self.shed_note, *sentences(self.findings)]
        items = "".join(f"<li>{html.escape(words)}</li>" for words in said)
        opened = self.open_branches.drop(columns=["from_kv", "to_kv", "sent_mw"]).replace("", None)
        frames = [self.island_table, opened.dropna(axis=1, how="all").fillna("")]
        if (arming := self.arming) is not None:
            frames.append(arming)
        body = "".join(frame.to_html(index=False, float_format="{:,.2f}".format, max_rows=30) for frame in frames)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(repr(self))}</b><ul>{items}</ul>{body}</div>'
        )


def found_plan(problem: GridProblem, labels: Ints, origin: str) -> Plan:
    """Internal: a plan that only opens its borders, whose islands are numbered by their lowest bus."""
    return Plan(problem.grid, problem, problem.numbered(labels), Actions.of(problem.grid), origin=origin)
