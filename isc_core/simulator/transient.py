"""What a run shows: curves, and a verdict for each island."""

import html
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..grid.fault import Fault
from ..grid.model import DAMPED_STAND_INS, Grid, display_numbers, memo_of
from ..support.arrays import Bools, Floats, Ints, totals
from ..support.memo import Memo
from ..support.progress import Monitor
from ..support.words import counted
from ..support.writing import plain
from .conditions import Conditions
from .ride_through import ride_through_table, ride_through_warning
from .run_warnings import cautions, event_table
from .simulation import SAMPLE_SECONDS, Simulation
from .stepping import BROKE_DOWN, NO_MACHINE, SLIPPED, SURVIVING, TOO_FAST, TOO_SLOW

ROCOF_SECONDS = 0.5
NAMED_FAILURES = 3  # in a run's summary
# Machines whose angles leave a gap this wide, in degrees, have parted too.
PARTED = 180
# Goes up whenever the same data gives another run, so that a stored verdict can be told from today's.
SIMULATOR = 4


class Verdict(NamedTuple):
    """How an earlier `simulator` judged a run."""

    simulator: int
    survives: bool
    load_lost_mw: float
    islands: pd.DataFrame
    stand_ins: str = DAMPED_STAND_INS  # the only kind up to simulator 3


class Transient:
    """The grid through a fault and any split, as `simulate` gives it.

    `angles` (degrees, a column "BUS:ID" for each machine), `frequency` (Hz, by island) and `voltages` (p.u., by
    bus) are indexed by the seconds since the fault. A tripped machine's column ends in NaN. `islands` has
    each one's verdict, and `events` all that opened or was lost. `conditions` holds the keywords that repeat the run.

    >>> run = isc.simulate(isc.load("case9", dynamics="case9"), isc.Fault(bus=8, clear=0.3, trip=["8-9"]))
    >>> run.events["cause"].tolist()[:2]
    ['fault', 'distance']
    """

    def __init__(self, _run: Simulation, _alone: "Transient | None" = None, _stored: "Verdict | None" = None) -> None:
        self._run, self._alone, self._stored = _run, _alone, _stored

    @property
    def grid(self) -> Grid:
        """The grid before the fault."""
        return self._run.grid

    @property
    def fault(self) -> Fault | None:
        """None for a split alone."""
        return self._run.fault

    @property
    def split_at(self) -> float | None:
        """When the plan acted; None without a plan."""
        return self._run.conditions.split_at if self._run.action else None

    @property
    def conditions(self) -> dict[str, Any]:
        """`simulate`'s keywords, with the defaults filled in."""
        return self._run.conditions.to_dict()

    @property
    def survives(self) -> bool:
        """Whether no island fails. With protection, a piece without load does not count."""
        return self._stored.survives if self._stored else not self._failed.any()

    @cached_property
    def load_lost_mw(self) -> float:
        """All the load of the islands that fail, and what the plan and the relays shed in the others."""
        return self._stored.load_lost_mw if self._stored else self._run.lost_mw

    @property
    def protected_lost_mw(self) -> float:
        """The part of `load_lost_mw` that the plan protects; 0 if it protects none."""
        return self._run.protected_lost_mw

    @property
    def protected_mw(self) -> float:
        """The protected load before the fault."""
        run = self._run
        return 0.0 if run.protected is None else float(run.circuit.load_mw[run.protected].sum())

    @property
    def load_mw(self) -> float:
        """The load before the fault."""
        return float(self._run.circuit.load_mw.sum())

    @property
    def typical_share(self) -> float:
        """The share of the generation that ran on typical data."""
        return self._run.at_rest.typical_share

    @property
    def stand_ins(self) -> str | None:
        """What stood in for missing data: "typical", "classical" or "damped", as in `load`. None if nothing did."""
        kind = self._run.at_rest.stand_ins
        return self._stored.stand_ins if kind and self._stored else kind

    @property
    def given_shares(self) -> dict[str, float]:
        """The share of the machines' MW whose "machine", "exciter", "governor" and "stabiliser" ran as given."""
        return dict(self._run.at_rest.given_shares)

    @property
    def trust(self) -> str:
        """Those shares in words, and how much of the MW has no governor or exciter in the data."""
        return self._run.at_rest.trust

    @property
    def course(self) -> str:
        """What relays trip and what becomes of the islands, in words, without the load lost or a last full stop."""
        return self._course(self._subject)

    def _course(self, subject: Callable[[int], str]) -> str:
        kinds = Counter(event.kind for event in self._run.trips)
        tripped = " and ".join(counted(count, kind) for kind, count in sorted(kinds.items()))
        sentences = [f"Relays trip {tripped}"] if tripped else []
        failures, count = self._failures, len(self._counted_islands)
        for row in failures.head(NAMED_FAILURES).itertuples():
            sentences.append(f"{subject(row.island)} fails at {row.fails_at:.2f} s: {row.cause}")
        others = len(failures) - NAMED_FAILURES
        if others > 0:
            sentences.append("So does 1 other" if others == 1 else f"So do {others} others")
        if failures.empty and count <= 1:
            sentences.append("The grid survives")
        elif failures.empty:
            sentences.append("Both islands survive" if count == 2 else f"All {count} islands survive")
        return ". ".join(sentences)

    @property
    def doubt(self) -> str:
        """Why the machines' data may be another grid's; empty if nothing suggests that."""
        return self._run.at_rest.doubt

    @property
    def notes(self) -> list[str]:
        """What was assumed or stood in for, and what calls for caution."""
        notes = self.warnings + list(self._run.at_rest.notes)
        if self._run.conditions.protection is None:
            notes.append("This run has no protection, so an island counts as lost as soon as its machines slip.")
        if self.grid.frequency is None:
            notes.append("The grid states no frequency, so 60 Hz is taken.")
        return notes

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the `notes` that a reader must not overlook."""
        subjects = {label: self._subject(number) for label, number in enumerate(self._numbers.tolist())}
        found = cautions(self._run, self.swings.to_numpy(), subjects)
        return [*found, ride_through_warning(self.ride_through)] if len(self.ride_through) else found

    @cached_property
    def ride_through(self) -> pd.DataFrame:
        """The generators that stay on here, though their voltage leaves the ride-through curve of NERC's PRC-024.

        The largest comes first: its name as `generator`, its `mw`, and the `seconds` at which its bus has been
        beyond the voltage `limit` for longer than is `allowed`. Those in an island that fails are not listed.
        """
        return ride_through_table(self._run)

    @cached_property
    def events(self) -> pd.DataFrame:
        """In order: `seconds`, `kind` (branch, generator or load), `name`, `mw` and `cause`.

        `mw` is what a branch or generator carried before the fault, or the load lost. The cause is "fault", "plan",
        a relay ("distance", "out-of-step", "pole-slip", "under-frequency"), or "island failure".
        """
        return event_table(self._run)

    @property
    def alone(self) -> "Transient":
        """The same fault with no plan, which is what a plan must beat."""
        run = self._run
        if run.action is None:
            return self
        if self._alone is None:
            self._alone = run_alone(run.grid, run.fault, run.conditions, run.protected, Monitor())
        return self._alone

    @cached_property
    def machines(self) -> pd.DataFrame:
        """For each column of `angles`: its bus, its island at the end, its MW and its inertia on 100 MVA."""
        run = self._run
        network, machines = run.network, run.fleet.machines
        columns = {
            "bus": display_numbers(self.grid)[network.bus.rows[machines["bus"]]],
            "island": self._numbers[machines["island"]],
            "mw": network.gen.pg[run.at_rest.units],
            "inertia": machines["weight"],
        }
        return pd.DataFrame(columns, pd.Index([network.unit_name(unit) for unit in run.at_rest.units], name="machine"))

    @cached_property
    def angles(self) -> pd.DataFrame:
        """Rotor angles in degrees, against a frame that turns at the nominal frequency."""
        return self._in_time(np.degrees(self._run.traces.angles), self.machines.index)

    @cached_property
    def swings(self) -> pd.DataFrame:
        """How far each rotor has turned since the fault, in degrees, against its island's centre of inertia."""
        turned = self.angles.to_numpy() - self.angles.to_numpy()[0]
        return self._in_time(turned - self._centres(turned)[:, self.machines["island"] - 1], self.machines.index)

    @cached_property
    def frequency(self) -> pd.DataFrame:
        """Hz at the centre of inertia of the machines that end up in each island."""
        speeds = self._centres(self._run.traces.speeds[: len(self._run.samples)])
        return self._in_time(self._run.hertz * (1 + speeds), pd.RangeIndex(1, speeds.shape[1] + 1, name="island"))

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """Bus voltages in p.u."""
        bus = self._run.network.bus
        return self._in_time(self._run.traces.voltages[:, ~bus.hidden], pd.Index(bus.number[~bus.hidden], name="bus"))

    @cached_property
    def bus_islands(self) -> pd.Series:
        """Each bus's island at the end."""
        bus = self._run.network.bus
        return pd.Series(self._numbers[self._run.label], pd.Index(bus.number, name="bus"), name="island")[~bus.hidden]

    @cached_property
    def islands(self) -> pd.DataFrame:
        """A row for each island at the end. Its extremes are those up to any failure; voltages, after the switching."""
        if self._stored:
            return self._stored.islands
        return pd.DataFrame([self._island(label) for label in np.argsort(self._numbers)])

    @cached_property
    def groups(self) -> list[list[int]]:
        """The machines' buses that swing together, heaviest group first: one group unless some slip."""
        parted_at = self._run.parted_at
        buses, turned, weights = self._run.turned(parted_at)
        order = display_numbers(self.grid)[self._run.network.bus.rows[buses]]
        gaps = np.degrees(np.diff(turned))
        is_wide = gaps >= min(gaps.max(initial=0), PARTED)
        cuts = np.flatnonzero(is_wide & np.isfinite(parted_at)) + 1
        parts = sorted(np.split(np.arange(len(order)), cuts), key=lambda part: -weights[part].sum())
        return [sorted(order[part].tolist()) for part in parts]

    def to_dict(self) -> dict[str, Any]:
        """The verdict and what it is for, in JSON's types, without the curves."""
        return plain(
            {
                "fault": self.fault.to_dict() if self.fault else None,
                "conditions": self.conditions,
                "survives": self.survives,
                "load_mw": self.load_mw,
                "load_lost_mw": self.load_lost_mw,
                "islands": self.islands,
                "events": self.events,
                "groups": self.groups,
                "typical_share": self.typical_share,
                "stand_ins": self.stand_ins,
                "given_shares": self.given_shares,
                "notes": self.notes,
                "simulator": self._stored.simulator if self._stored else SIMULATOR,
            }
        )

    def __repr__(self) -> str:
        share = self.load_lost_mw / max(self.load_mw, 1e-9)
        lost = f"{self.load_lost_mw:,.1f} MW of load is lost ({share:.1%})." if self.load_lost_mw else ""
        if len(self._failures):
            return f"{self.course}. {lost or 'No load is lost.'}"
        return f"{self.course}; {lost or 'no load is lost.'}"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = "".join(
            frame.to_html(index=False, float_format="{:,.2f}".format, na_rep="", max_rows=30)
            for frame in (self.islands, self.events)
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(repr(self))}</b><ul>{notes}</ul>{table}</div>'
        )

    @property
    def _failed(self) -> Bools:
        run = self._run
        counts = (totals(run.label, run.circuit.load_mw) > 0) | (run.conditions.protection is None)
        return (run.islands["cause"] != SURVIVING) & counts

    @property
    def _counted_islands(self) -> pd.DataFrame:
        return self.islands[(self.islands["load_mw"] > 0) | (self._run.conditions.protection is None)]

    @property
    def _failures(self) -> pd.DataFrame:
        islands = self._counted_islands
        return islands[islands["verdict"] == "fails"].sort_values("fails_at", kind="stable")

    def _subject(self, island: int) -> str:
        run = self._run
        if len(run.islands) == 1:
            return "The grid"
        if run.action and run.action.island.max() > 0:
            first_bus = np.argmax(self._numbers[run.label] == island)
            planned = run.action.island[first_bus] + 1
            if planned > 0 and planned != island:
                return f"Island {island}, a piece cut off from island {planned},"
        return f"Island {island}"

    def _place(self, island: int) -> str:
        """An island by its largest load."""
        run = self._run
        inside = self._numbers[run.label] == island
        if inside.all():
            return "The grid"
        if inside.mean() > 0.5:
            return "The main part of the grid"
        name = run.network.bus_name(np.argmax(np.where(inside, run.circuit.load_mw, -1)))
        return name.capitalize() if inside.sum() == 1 else f"A part of {inside.sum():,} buses around {name}"

    def _in_time(self, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        samples = self._run.samples
        return pd.DataFrame(values[: len(samples)], pd.Index(samples, name="seconds"), columns, copy=False)

    @cached_property
    def _numbers(self) -> Ints:
        """Each island's: the plan's own for its largest part, then the next ones by falling load."""
        run = self._run
        size = totals(run.label, run.circuit.load_mw + 1e-9)
        planned = run.action.island[np.unique(run.label, return_index=True)[1]] if run.action else np.zeros(len(size))
        by_size = np.argsort(-size, kind="stable")
        is_extra = np.empty(len(size), dtype=bool)
        is_extra[by_size] = pd.Index(planned[by_size]).duplicated() | (planned[by_size] < 0)
        return np.argsort(np.lexsort((-size, np.where(is_extra, np.inf, planned)))) + 1

    def _centres(self, values: Floats) -> Floats:
        """Means by inertia, with a column for each island; NaN where it has no machine."""
        machines = self._run.fleet.machines
        is_inside = self._numbers[machines["island"], None] == np.arange(1, len(self._numbers) + 1)
        weights = np.where(is_inside, machines["weight"][:, None], 0)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(values) @ weights / (np.isfinite(values) @ weights)

    def _island(self, label: int) -> dict[str, Any]:
        run, state = self._run, self._run.islands[label]
        inside, times = run.label == label, run.samples
        causes = {
            SLIPPED: "its machines fall out of step",
            TOO_SLOW: f"its frequency falls below {run.conditions.band[0]:g} Hz",
            TOO_FAST: f"its frequency rises above {run.conditions.band[1]:g} Hz",
            NO_MACHINE: "it has no machine",
            BROKE_DOWN: "the simulation breaks down numerically",
        }
        failed_at = state["failed_at"] if state["cause"] != SURVIVING else np.nan
        watched = ~(times > failed_at + SAMPLE_SECONDS / 2)
        hertz = self.frequency[self._numbers[label]][watched]
        settled = watched & (times > max(run.clear, self.split_at or 0))
        voltages = pd.Series([], dtype=float)
        if settled.any():
            shown = run.traces.voltages[: len(times)][np.ix_(settled, inside & ~run.network.bus.hidden)]
            voltages = pd.Series([shown.min(), shown.max()], dtype=float)
        load = run.circuit.load_mw * inside
        slips_at = state["slipped_at"] if state["slipped_at"] > 0 else np.nan
        return {
            "island": int(self._numbers[label]),
            "verdict": "fails" if state["cause"] != SURVIVING else "survives",
            "cause": causes.get(state["cause"], ""),
            "fails_at": failed_at,
            "in_step": bool(np.isnan(slips_at)) and state["cause"] != BROKE_DOWN,
            "slips_at": slips_at,
            "hz_min": hertz.min(),
            "hz_max": hertz.max(),
            "rocof": hertz.diff(round(ROCOF_SECONDS / SAMPLE_SECONDS)).abs().max() / ROCOF_SECONDS,
            "vm_min": voltages.min(),
            "vm_max": voltages.max(),
            "load_mw": load.sum(),
            "plan_shed_mw": load @ run.by_plan,
            "relay_shed_mw": load @ run.by_relays,
            "shed_mw": load @ (run.by_plan + run.by_relays),
            "lost_mw": run.lost[inside].sum(),
        }


def run_alone(
    grid: Grid, fault: Fault | None, conditions: Conditions, protected: Bools | None, monitor: Monitor
) -> Transient:
    """Internal: with no plan. It is kept, since many plans are held against one fault."""
    key = fault, replace(conditions, split_at=0), None if protected is None else protected.tobytes()
    kept = memo_of(grid).get("runs alone", lambda: Memo(2))
    return kept.get(key, lambda: Transient(Simulation(grid, fault, None, conditions, protected=protected).run(monitor)))


def simulation_of(run: Transient) -> Simulation:
    """Internal: the one way into a run for other modules."""
    return run._run


def course_by_places(run: Transient) -> str:
    """Internal: its `course` with no island numbers, which a reader would take for a plan's."""
    return run._course(run._place)
