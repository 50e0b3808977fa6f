"""A plan: islands, the lines that open, and what that costs."""

from __future__ import annotations

import html
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...formats.matpower.writer import case_binary, case_text
from ...formats.pandapower.writer import apply_states
from ...grid.fault import Fault, cleared, intact
from ...grid.model import Grid
from ...grid.states.states import States
from ...method.problem import rank_of
from ...simulator.conditions import conditions_for
from ...simulator.transient import Transient, simulation_of
from ...simulator.variations import Margins
from ...support.arrays import Ints, totals
from ...support.errors import InputError
from ...support.progress import Monitor, OnProgress
from ...support.words import counted
from ...support.writing import PathLike, plain, write_whole
from ..ac.check import AcCheck, failures
from ..islands import listings
from ..islands.arming import Arming
from ..islands.partition import Partition, carried
from ..islands.running import run_plan
from ..islands.scheme import Scheme
from ..islands.trigger import Trigger
from ..over_states.scores import StateRecord, with_costs
from ..over_states.states_problem import StatesProblem
from ..problem.grid_problem import GridProblem
from ..problem.settings import Settings
from . import plan_file
from .content import content_of, hashed, wiring
from .recommendation import Evidence, Recommendation, recommend
from .state_advice import recommend_over_states

CHECKS = ("AC", "simulation")


class Stamp(NamedTuple):
    """A stored plan's ID and day, which hold for as long as its content has this digest."""

    id: str
    made: str
    digest: str


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Islands of a grid, numbered from 1. Plans come from `split`, `evaluate`, `pareto` and `load_plan`.

    `origin` says how it was found, and `cut_short` whether the time limit stopped that search. `ac` is
    its `AcCheck` once it is checked in AC. `transient` is its simulation, from `rescue` or
    `check_transient`; `rescue` also gives `latest_split`, the last second at which it does as well. A plan never
    changes: treat its tables as read-only.

    >>> plan = isc.evaluate(isc.load("case9"), [[1, 4, 9], [2, 3, 5, 6, 7, 8]])
    >>> plan.valid, plan.open_branches[["from", "to"]].to_numpy().tolist()
    (True, [[8, 9], [4, 5]])
    """

    _problem: GridProblem
    _labels: Ints
    origin: str  # how it was found
    _notes: tuple[str, ...] = ()
    cut_short: bool = False  # by the time limit
    ac: AcCheck | None = None
    _warnings: tuple[str, ...] = ()
    transient: Transient | None = None
    latest_split: float | None = None
    _scheme: Scheme | None = None
    _trigger: Trigger | None = None  # where its simulation does not tell
    _margins: Margins | None = None
    _arming: Arming | None = None
    _record: StateRecord | None = None
    _recorded_states: States | None = None
    _stamp: Stamp | None = None
    _today: str = field(default_factory=lambda: datetime.now(UTC).date().isoformat())

    @property
    def grid(self) -> Grid:
        """The grid, in the state that the plan is for."""
        return self._partition.grid

    @property
    def trip_generators(self) -> list[str]:
        """The generators that it trips as its lines open, such as "38:1". It is scored without them."""
        return self._scheme.generator_names if self._scheme else []

    @property
    def shed_load(self) -> dict[int, float] | None:
        """The MW that it sheds at once, by bus. None if it sheds whatever its estimate or its AC check asks."""
        return self._scheme.shed_load if self._scheme else None

    @property
    def trigger(self) -> Trigger | None:
        """What sets it off, once it has been simulated after a fault. None for a plan that people carry out."""
        run = self.transient
        if run is None or run.fault is None or run.split_at is None or _is_by_frequency(self._trigger):
            return self._trigger
        delay = round(run.split_at - run.fault.clear, 6)
        return replace(self._trigger, delay=delay) if self._trigger else Trigger(run.fault, delay)

    @property
    def states(self) -> States | None:
        """The states that it is scored over, while it has them. A saved plan keeps only its `state_table`."""
        return self._problem.states if isinstance(self._problem, StatesProblem) else self._recorded_states

    @cached_property
    def state_table(self) -> pd.DataFrame | None:
        """A row for each state, if it was scored over many: F, C, D and S, and each island's load, import and shedding.

        The search did not see those that are `held_back`. After `arm`, the simulated ones say whether the scheme
        `holds`, the load that is lost, and else the `cause`.
        """
        over_states = self._partition.over_states
        return None if over_states is None else with_costs(over_states.table, self._problem, over_states.score)

    @property
    def arming(self) -> pd.DataFrame | None:
        """From `arm`: a row for each band of each island's import before the event, with what is shed or tripped.

        A band runs from `import_from` up to `import_to`, in its `unit`, and an export is negative. The scheme is
        untested outside `tested_from` to `tested_to`. What is `measured` in its grid's own state has `selected` one
        band for each island.
        """
        return self._arming.frame(intact(self.grid)) if self._arming else None

    @property
    def arming_meters(self) -> pd.DataFrame | None:
        """Where each `island`'s import is measured: at its `bus`, on the `branch` (by row) from `far_bus`."""
        return self._arming.meters(self.grid, self._partition.opened) if self._arming else None

    @property
    def protected_buses(self) -> list[int]:
        """Those whose load must stay on. They are in island 1, and island 2 is the rest."""
        return self.grid.bus_numbers(np.flatnonzero(self._partition.protected))

    @cached_property
    def recommendation(self) -> Recommendation:
        """Whether to use it, and the load that is off in the end with it and without."""
        run = self.transient
        known = Evidence(
            is_valid=self.valid,
            has_trigger=self.trigger is not None,
            estimate_mw=self._partition.score.S,
            ac=self.ac,
            run=run,
            variations=self.variations,
            needless_mw=self.needless_mw,
            has_cautions=bool(self.warnings or (run and run.warnings)),
            protected=self.protected_buses,
        )
        if over_states := self._partition.over_states:
            assert self.state_table is not None
            return recommend_over_states(known, self.state_table, over_states.unsolved)
        return recommend(known)

    @property
    def variations(self) -> pd.DataFrame | None:
        """From `rescue`: the load lost in each variation of the fault, as `alone_mw` and `plan_mw`."""
        return self._margins.variations if self._margins and self.transient else None

    @property
    def needless_mw(self) -> float | None:
        """From `rescue`: the load lost if it acts after the same trip with no fault."""
        return self._margins.needless_mw if self._margins and self.transient else None

    @property
    def id(self) -> str:
        """Eight characters to tell plans apart by: they change with anything that its sheet shows."""
        return self._stamp.id if self._stamp and self._stamp.digest == self._digest else self._digest

    @property
    def made(self) -> str:
        """The day on which it was made or last changed, such as "2025-03-14". Empty if its file does not say."""
        return self._stamp.made if self._stamp and self._stamp.digest == self._digest else self._today

    @property
    def settings(self) -> Settings:
        """The settings that it is scored and judged under."""
        return self._problem.settings

    @cached_property
    def violations(self) -> list[str]:
        """What keeps this from being a valid plan; empty if nothing does."""
        return self._partition.violations

    @property
    def valid(self) -> bool:
        """Whether these are K connected islands within the shares and the planner's constraints."""
        return not self.violations

    @property
    def checks(self) -> dict[str, bool]:
        """Those of "AC" and "simulation" that were run, and whether each passed."""
        run, table = self.transient, self._record and self._record.table
        runs = [] if run is None else [run.protected_lost_mw == 0 if self.settings.protect else run.survives]
        if table is not None and "holds" in table:
            runs += table["holds"].dropna().tolist()
        outcomes = {"AC": self.ac and self.ac.solved, "simulation": all(runs) if runs else None}
        return {name: bool(passed) for name, passed in outcomes.items() if passed is not None}

    @property
    def verdict(self) -> str:
        """The first that holds of "not valid", "fails in AC", "fails in simulation", "not checked" and "passed"."""
        if not self.valid:
            return "not valid"
        for name, passed in self.checks.items():
            if not passed:
                return f"fails in {name}"
        return "passed" if self.checks else "not checked"

    @property
    def verdict_line(self) -> str:
        """The verdict as a sentence that names the checks, as every export gives it."""
        if not self.valid or not self.checks:
            return "Not checked in AC or in simulation." if self.valid else "Not valid."
        clauses = []
        for outcome, words in ((False, "fails"), (True, "passed"), (None, "not checked")):
            names = [name for name in CHECKS if self.checks.get(name) is outcome]
            if names:
                clauses.append(f"{words} in {' and in '.join(names)}")
        line = "; ".join(clauses)
        return f"{line[0].upper()}{line[1:]}. {self.transient.doubt if self.transient else ''}".rstrip()

    @property
    def notes(self) -> list[str]:
        """What was assumed in making it, and what a check found."""
        notes = [*self._problem.notes, *self._notes]
        if self.cut_short:
            notes.append("The time limit cut the search short: a full run may find a better plan.")
        return list(dict.fromkeys(notes + self.warnings))

    @property
    def warnings(self) -> list[str]:
        """Those of the `notes` that a reader must not overlook."""
        doubts = [self.transient.doubt] if self.transient and self.transient.doubt else []
        return [*doubts, *self._warnings, *(failures(self.ac) if self.ac else [])]

    @property
    def shed_note(self) -> str:
        """Where S comes from, to be shown beside it."""
        model = self.settings.shed
        return f"S is an estimate, by the {model} model." if model != "ac" else "S is by AC optimal load shedding."

    @property
    def islands(self) -> list[list[int]]:
        """The bus numbers of each island."""
        return [self.grid.bus_numbers(rows) for rows in self._partition.island_rows]

    @property
    def metrics(self) -> dict[str, float]:
        """F, C, D and S, as means if it has many states; ECI and lines if they cost; S_protected if it protects load.

        S_ac and F_ac come once it is checked in AC, and are NaN where an island does not solve.
        """
        metrics = self._partition.score._asdict()
        if not self.settings.eci_weight:
            del metrics["ECI"]
        if not self.settings.protect:
            del metrics["S_protected"]
        if not self.settings.line_cost:
            del metrics["lines"]
        if self.ac is not None and not self._partition.over_states:
            in_ac = self._problem.weigh(self._partition.score._replace(S=self.ac.shed_mw))
            metrics |= {"S_ac": in_ac.S, "F_ac": in_ac.F}
        return metrics

    @property
    def island_table(self) -> pd.DataFrame:
        """A row for each island. The imbalance is load less generation, before anything is shed.

        Over many states its figures are means.
        """
        frame = listings.islands(self._partition)
        return frame if self.ac is None else frame.assign(shed_ac_mw=self.ac.islands["shed_mw"])

    @cached_property
    def bus_table(self) -> pd.DataFrame:
        """A row for each of `grid.buses`: its number, island (0 outside the split), MW, and MW shed at once."""
        buses = self.grid.buses
        units = self._problem.grid.generators.query("on")
        generation = totals(units["bus"].to_numpy(), units["pg"].to_numpy(), len(buses))
        return pd.DataFrame(
            {
                "bus": buses["number"],
                "island": self._partition.island_of_rows,
                "generation_mw": generation,
                "load_mw": buses["pd"],
                "shed_mw": (buses["pd"].clip(lower=0) * (1 - self._partition.actions.served)).round(9),
            }
        )

    @cached_property
    def branch_table(self) -> pd.DataFrame:
        """A row for each of `grid.branches`: its flow (NaN outside the split), and whether it is opened or kept."""
        return listings.branches(self._partition)

    @property
    def open_branches(self) -> pd.DataFrame:
        """The switching list, heaviest flow first. `sent_mw` enters at the from end, and may be negative."""
        return listings.opened(self._partition)

    def check_ac(self, *, progress: OnProgress | None = None, cancel: Event | None = None) -> Plan:
        """This plan with `ac` filled in by AC optimal load shedding. After a fault, from where its run ends."""
        return checked_in_ac(self, Monitor(progress, cancel))

    def check_transient(
        self,
        fault: Fault | None = None,
        *,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
        **keywords: Any,
    ) -> Plan:
        """This plan with `transient` filled in by `simulate`, whose keywords it takes.

        The fault and the keywords default to those of its last simulation. Another fault becomes its `trigger`,
        unless that is a frequency; to keep it, use `recheck`.
        """
        last, trigger = self.transient, self.trigger
        own = last.fault if last else trigger and trigger.fault
        own = own or (self.grid.before_fault and self.grid.before_fault[1])
        fault = fault.on(self.grid) if fault else own
        if last and last.fault == fault:
            plan = simulated(self, fault, last.conditions | keywords, Monitor(progress, cancel))
            return replace(plan, latest_split=self.latest_split) if keywords.keys() <= {"split_at"} else plan
        plan = self if fault == own or _is_by_frequency(trigger) else self.without_trigger()
        return simulated(plan, fault, keywords, Monitor(progress, cancel))

    def without_trigger(self) -> Plan:
        """This plan for people to carry out: with no `trigger`, no simulation, and no AC check that followed one."""
        ac = None if self.ac and self.ac.after_fault else self.ac
        return replace(self, ac=ac, transient=None, latest_split=None, _trigger=None, _margins=None)

    def annotated(self, *notes: str, origin: str | None = None) -> Plan:
        """This plan with more `notes`, and with another `origin` if one is given."""
        new = (note for note in notes if note not in self.notes)
        return replace(self, _notes=(*self._notes, *new), origin=origin or self.origin)

    def to_dict(self) -> dict[str, Any]:
        """The plan file, in JSON's types."""
        advice = self.recommendation
        head = {"format": plan_file.FORMAT, "id": self.id, "made": self.made}
        return head | self._content(with_states=True) | {"recommendation": plain(asdict(advice))}

    def _content(self, with_states: bool) -> dict[str, Any]:
        content = content_of(self, self._partition, with_states)
        return content | {"warnings": list(self._warnings)} if self._warnings else content

    def save(self, path: PathLike) -> None:
        """Write the plan file, which `load_plan` reopens."""
        write_whole(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def to_matpower(self, name: str = "split") -> str:
        """The text of `name`.m: the grid with the lines open, load shed, and a reference bus in each island."""
        return case_text(
            self._islanded(), self.bus_table["island"].to_numpy(), name, self.ac is not None, self.verdict_line
        )

    def save_matpower(self, path: PathLike) -> None:
        """Write that case as an .m or a .mat file."""
        path = Path(path)
        if path.suffix.lower() == ".m":
            write_whole(path, self.to_matpower(path.stem))
        elif path.suffix.lower() == ".mat":
            write_whole(path, case_binary(self._islanded(), self.bus_table["island"].to_numpy(), self.verdict_line))
        else:
            raise InputError(f"A MATPOWER case ends in .m or .mat, unlike {path.name}.")

    def apply(self, net: Any) -> Any:
        """A copy of the pandapower net with the lines open, load shed, and a slack in each island.

        It keeps the limits of the AC check. Where pandapower's devices do not allow that, a warning
        names what differs.
        """

        def states() -> Iterator[Grid]:
            yield self._islanded()
            # The estimate can shed too little for the limits to hold; the AC check's shedding cannot.
            if self.ac is None:
                yield self.check_ac()._islanded()

        ramp = 1 if self.transient and self.transient.fault else self.settings.ramp
        if (applied := apply_states(self._problem.grid, ramp, net, states())) is None:
            causes = self.check_ac().warnings
            raise InputError(" ".join(["pandapower's power flow does not converge on these islands.", *causes]))
        return applied

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} = {value:,.2f}" for name, value in self.metrics.items())
        state = "" if self.verdict == "not checked" else f" ({self.verdict})"
        steps = f"{counted(len(self._partition.opened), 'line')} to open"
        if self._arming:
            steps += ", armed"
        elif self.trip_generators:
            steps += f", {counted(len(self.trip_generators), 'generator')} to trip"
        subject = counted(len(self._partition.island_rows), "island")
        if self.settings.protect:
            subject = f"An island of {counted(len(self.islands[0]), 'bus')}"
        return f"{subject}{state}, {steps}: {figures}"

    def _repr_html_(self) -> str:
        remarks = [self.verdict_line, self.shed_note, *self.violations, *self.notes]
        items = "".join(f"<li>{html.escape(remark)}</li>" for remark in remarks)
        opened = self.open_branches.drop(columns=["from_kv", "to_kv", "sent_mw"]).replace("", None)
        frames = [self.island_table, opened.dropna(axis=1, how="all").fillna("")]
        if (arming := self.arming) is not None:
            frames.append(arming)
        body = "".join(frame.to_html(index=False, float_format="{:,.2f}".format, max_rows=30) for frame in frames)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(repr(self))}</b><ul>{items}</ul>{body}</div>'
        )

    def _islanded(self) -> Grid:
        is_after_run = self.transient and self.ac and self.ac.after_fault
        return self._partition.islanded(simulation_of(self.transient) if self.transient and is_after_run else None)

    @cached_property
    def _digest(self) -> str:
        # A table of states that is yet to be worked out follows from the rest.
        content = self._content(with_states=self._record is not None)
        del content["case"]["source"]  # a moved file is the same grid
        return hashed(content)

    @cached_property
    def _partition(self) -> Partition:
        return Partition(self._problem, self._labels, self.ac, self._scheme, self._arming, self._record)


def partition_of(plan: Plan) -> Partition:
    """Internal: the one way into a plan for other modules."""
    return plan._partition


def stamped(plan: Plan, id: str, made: str) -> Plan:
    """Internal: with the ID and the day that its file gives."""
    return replace(plan, _stamp=Stamp(id or plan.id, made, plan._digest))


def rescored(plan: Plan, problem: GridProblem) -> Plan:
    """Internal: the same islands under other settings."""
    return replace(plan, _problem=problem)


def warned(plan: Plan, warning: str) -> Plan:
    """Internal: with a note that a reader must not overlook."""
    return replace(plan, _warnings=(*plan._warnings, warning))


def checked_in_ac(plan: Plan, monitor: Monitor, has_steps: bool = True) -> Plan:
    """Internal: `check_ac`, as part of a longer piece of work. Without steps it is quicker."""
    if plan.ac and (plan.ac.orders is not None or not has_steps):
        return plan
    run = plan.transient
    if run and run.fault:
        # An earlier version's check may be what chose its shedding.
        plan = _with_fixed_shedding(plan)
        runs = simulation_of(run), simulation_of(run.alone)
        return replace(plan, ac=plan._partition.checked_after(*runs, monitor, has_steps))
    checked = replace(plan, ac=plan._partition.checked(monitor, has_steps))
    # Without a scheme, the check changes what is shed at once, so an earlier simulation no longer holds.
    return checked.check_transient() if run and not plan._scheme else checked


def simulated(plan: Plan, fault: Fault | None, keywords: dict[str, Any], monitor: Monitor) -> Plan:
    """Internal: `check_transient`, in which it acts only if the fault sets off its trigger."""
    grid, trigger, was_checked = intact(plan.grid), plan.trigger, plan.ac is not None
    if fault and trigger and trigger.fault and keywords.get("split_at") is None:
        keywords = keywords | {"split_at": max(fault.clear + trigger.delay, 0)}
    conditions = conditions_for(grid, fault, **keywords)
    if fault:
        plan = replace(_with_fixed_shedding(plan), ac=None)
    if fault and plan.grid.before_fault and plan.grid.before_fault[1] != fault:
        plan = plan_of(carried(plan._partition, cleared(grid, fault), monitor), plan.origin)

    run = run_plan(plan._partition, trigger, grid, fault, conditions, monitor)
    plan = replace(plan, transient=run, latest_split=None, _trigger=trigger, _margins=None)
    return checked_in_ac(plan, monitor) if was_checked else plan


def _with_fixed_shedding(plan: Plan) -> Plan:
    """What its AC check chose to shed becomes a scheme, since a check after a fault takes that one's place."""
    if plan._scheme or plan.ac is None or plan.ac.after_fault:
        return plan
    return replace(plan, _scheme=replace(plan._partition.actions, branches=np.zeros(0, np.int64)))


def plan_of(partition: Partition, origin: str, trigger: Trigger | None = None) -> Plan:
    """Internal: the reverse of `partition_of`."""
    parts: dict[str, Any] = {"_scheme": partition.scheme, "_arming": partition.arming, "_record": partition.record}
    return Plan(partition.problem, partition.labels, origin, _trigger=trigger, **parts)


def with_record(plan: Plan, record: StateRecord | None, states: States | None = None) -> Plan:
    """Internal: with what is known of it over many states."""
    return replace(plan, _record=record, _recorded_states=states)


def _is_by_frequency(trigger: Trigger | None) -> bool:
    return trigger is not None and trigger.fault is None


def with_trigger(plan: Plan, trigger: Trigger | None) -> Plan:
    """Internal: for a plan that has no simulation yet."""
    return replace(plan, _trigger=trigger)


def wiring_of(plan: Plan) -> str:
    """Internal: the same in any state, for the same actions, trigger and conditions of simulation."""
    return wiring(plan._partition, plan.trigger, plan.transient)


def with_margins(plan: Plan, margins: Margins | None) -> Plan:
    """Internal: they hold until it is simulated again."""
    return replace(plan, _margins=margins)


def found_plan(problem: GridProblem, labels: Ints, origin: str) -> Plan:
    """Internal: a plan whose islands are numbered by their lowest bus."""
    return Plan(problem, problem.numbered(labels), origin)


def ranking(plan: Plan) -> tuple[float, float, float]:
    """Internal: by F, and among equals by the flow that is broken."""
    return rank_of(plan._partition.score)
