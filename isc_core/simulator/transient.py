"""What a run shows: curves, and a verdict for each island."""

import html
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..grid.fault import Fault
from ..grid.model import Grid, display_numbers
from ..support.arrays import Floats, Ints, totals
from ..support.findings import BREACH, CAUTION, DOUBT, Finding, sentences
from ..support.words import counted
from ..support.writing import plain
from .criteria import FAILS
from .run_findings import cause_of_failure, event_table, run_findings
from .simulation import ORDERS_AFTER, Simulation
from .stepping import BROKE_DOWN
from .timeline import SAMPLE_SECONDS, weighted_means

ROCOF_SECONDS = 0.5
NAMED_FAILURES = 3  # in a run's summary
# Machines whose angles leave a gap this wide, in degrees, have parted too.
PARTED = 180


class Transient:
    """The grid through a fault and any split, as `simulate` gives it.

    `angles` (degrees, a column "BUS:ID" for each machine), `frequency` (Hz, by island) and `voltages` (p.u., by
    bus) are indexed by the seconds since the fault. A tripped machine's column ends in NaN. `islands` has
    each one's verdict, and `events` all that opened or was lost. `conditions` holds the keywords that repeat the run.

    >>> run = isc.simulate(isc.load("case9", dynamics="case9"), isc.Fault(bus=8, clear=0.3, trip=["8-9"]))
    >>> run.events["cause"].tolist()[:2]
    ['fault', 'distance']
    """

    ORDERS_AFTER = ORDERS_AFTER  # seconds from a split to the orders of its AC check

    def __init__(
        self, simulation: Simulation, planned: Ints | None = None, without: "Callable[[], Transient] | None" = None
    ) -> None:
        """`planned` has the plan's island of each row of the buses, and `without` gives the run with no plan."""
        self.simulation = simulation
        rows = simulation.network.bus.rows
        self._planned = np.ones(len(rows), np.int64) if planned is None else planned[rows]
        self._without = without

    @cached_property
    def grid(self) -> Grid:
        """The grid before the fault."""
        return self.simulation.grid

    @cached_property
    def fault(self) -> Fault | None:
        """None for a split alone."""
        return self.simulation.fault

    @cached_property
    def split_at(self) -> float | None:
        """When the plan acted; None without a plan."""
        return self.simulation.conditions.split_at if self.simulation.actions is not None else None

    @property
    def ended_at(self) -> float:
        """The last second of the run."""
        return self.simulation.now

    @property
    def conditions(self) -> dict[str, Any]:
        """`simulate`'s keywords, with the defaults filled in."""
        return self.simulation.conditions.to_dict()

    @cached_property
    def survives(self) -> bool:
        """Whether no island fails. With protection, a piece without load does not count."""
        return not self._failed

    @cached_property
    def load_lost_mw(self) -> float:
        """All the load of the islands that fail, what is shed in the others, and that at buses with a bad voltage."""
        return self.simulation.lost_mw

    @cached_property
    def protected_lost_mw(self) -> float:
        """The part of `load_lost_mw` that the plan protects; 0 if it protects none."""
        return self.simulation.protected_lost_mw

    @cached_property
    def protected_mw(self) -> float:
        """The protected load before the fault."""
        return float(self.simulation.circuit.load_mw[self.simulation.protected].sum())

    @cached_property
    def protected_cut_off_mw(self) -> float:
        """Protected load that this state has outside the grid, where no plan reaches it."""
        run = self.simulation
        return float(run.grid.buses["pd"].clip(lower=0) @ (run.protected_rows & (run.network.position < 0)))

    @cached_property
    def load_mw(self) -> float:
        """The load before the fault."""
        return float(self.simulation.circuit.load_mw.sum())

    @property
    def typical_share(self) -> float:
        """The share of the generation that ran on typical data."""
        return self.simulation.at_rest.typical_share

    @property
    def stand_ins(self) -> str | None:
        """What stood in for missing data: "typical" or "classical", as in `load`. None if nothing did."""
        return self.simulation.at_rest.stand_ins

    @property
    def given_shares(self) -> dict[str, float]:
        """The share of the machines' MW whose "machine", "exciter", "governor" and "stabiliser" ran as given."""
        return self.simulation.at_rest.given_shares

    @property
    def trust(self) -> str:
        """Those shares in words, and how much of the MW has no governor or exciter in the data."""
        return self.simulation.at_rest.trust

    @cached_property
    def course(self) -> str:
        """What relays trip and what becomes of the islands, in words, without the load lost or a last full stop."""
        kinds = Counter(event.kind for event in self.simulation.trips)
        tripped = " and ".join(counted(count, kind) for kind, count in sorted(kinds.items()))
        told = [f"Relays trip {tripped}"] if tripped else []
        failed = sorted(self._failed, key=lambda label: self.simulation.islands["failed_at"][label])
        for label in failed[:NAMED_FAILURES]:
            seconds = self.simulation.islands["failed_at"][label]
            told.append(f"{self._subject(label)} fails at {seconds:.2f} s: {cause_of_failure(self.simulation, label)}")
        if (others := len(failed) - NAMED_FAILURES) > 0:
            told.append("So does 1 other" if others == 1 else f"So do {others} others")
        if not failed:
            count = len(self._counted)
            words = {1: "The grid survives", 2: "Both islands survive"}.get(
                max(count, 1), f"All {count} islands survive"
            )
            has_breach = any(each.severity == BREACH for each in self.findings)
            told.append(f"{words}, but not within the criteria" if has_breach else words)
        return ". ".join(told)

    @property
    def doubt(self) -> str:
        """Why the machines' data may be another grid's; empty if nothing suggests that."""
        return self.simulation.at_rest.doubt

    @cached_property
    def findings(self) -> list[Finding]:
        """The criteria that it breaks, what calls for caution, and what was assumed. See `Finding`."""
        names = [
            {"island": island, "subject": self._subject(label)} for label, island in enumerate(self._numbers.tolist())
        ]
        is_compared = self.fault is not None and self.split_at is not None
        return list(run_findings(self.simulation, self.alone.simulation if is_compared else None, names))

    @property
    def notes(self) -> list[str]:
        """The `findings` in words, but for the islands that fail, which its `course` names."""
        return sentences(each for each in self.findings if each.kind != FAILS)

    @property
    def warnings(self) -> list[str]:
        """Those of the `notes` that a reader must not overlook."""
        return sentences((each for each in self.findings if each.kind != FAILS), BREACH, DOUBT, CAUTION)

    @cached_property
    def ride_through(self) -> pd.DataFrame:
        """The generators that stay on here, though their voltage leaves their ride-through curve.

        The largest comes first: its name as `generator`, its `mw`, and the `seconds` at which its step-up's high side
        has been beyond the voltage `limit` for longer than is `allowed`.
        Its island must survive, and hold any protected load.
        """
        run, network = self.simulation, self.simulation.network
        counts = run.judged | ~run.protected_rows.any()
        stays_on = run.running & (run.survives & counts)[run.label[network.gen_bus]]
        rows = [
            (network.unit_name(unit), network.gen.pg[unit], *each)
            for unit, each in run.excursions.items()
            if stays_on[unit]
        ]
        types = {"generator": object, "mw": float, "seconds": float, "limit": float, "allowed": float}
        table = pd.DataFrame(rows, columns=list(types)).astype(types)
        return table.sort_values("mw", ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def events(self) -> pd.DataFrame:
        """In order: `seconds`, `kind` (branch, generator, load or set point), `name`, `mw` and `cause`.

        `mw` is what a branch or generator carried before the fault, the load lost, or the change that is ordered. The
        cause is "fault", "plan", a relay ("distance", "out-of-step", "pole-slip", "under-frequency"), "island failure"
        or "voltage".
        """
        return event_table(self.simulation)

    @cached_property
    def alone(self) -> "Transient":
        """The same fault with no plan, which is what a plan must beat."""
        return self._without() if self._without else self

    @cached_property
    def machines(self) -> pd.DataFrame:
        """For each column of `angles`: its bus, its island at the end, its MW and its inertia on 100 MVA."""
        run = self.simulation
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
        return self._in_time(np.degrees(self.simulation.traces.angles), self.machines.index)

    @cached_property
    def swings(self) -> pd.DataFrame:
        """How far each rotor has turned since the fault, in degrees, against its island's centre of inertia."""
        turned = self.angles.to_numpy() - self.angles.to_numpy()[0]
        return self._in_time(turned - self._centres(turned)[:, self.machines["island"] - 1], self.machines.index)

    @cached_property
    def frequency(self) -> pd.DataFrame:
        """Hz at the centre of inertia of the machines that end up in each island."""
        speeds = self._centres(self.simulation.traces.speeds)
        return self._in_time(self.simulation.hertz * (1 + speeds), pd.RangeIndex(1, speeds.shape[1] + 1, name="island"))

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """Bus voltages in p.u."""
        bus = self.simulation.network.bus
        return self._in_time(
            self.simulation.traces.voltages[:, ~bus.hidden], pd.Index(bus.number[~bus.hidden], name="bus")
        )

    @cached_property
    def bus_islands(self) -> pd.Series:
        """Each bus's island at the end."""
        bus = self.simulation.network.bus
        return pd.Series(self._numbers[self.simulation.label], pd.Index(bus.number, name="bus"), name="island")[
            ~bus.hidden
        ]

    @cached_property
    def islands(self) -> pd.DataFrame:
        """A row for each island at the end. Its extremes are those up to any failure; voltages, from the split on."""
        return pd.DataFrame([self._island(label) for label in np.argsort(self._numbers)])

    @cached_property
    def groups(self) -> list[list[int]]:
        """The machines' buses that swing together, heaviest group first: one group unless some slip."""
        parted_at = self.simulation.parted_at
        buses, turned, weights = self.simulation.turned(parted_at)
        order = display_numbers(self.grid)[self.simulation.network.bus.rows[buses]]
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
                "ended_at": self.ended_at,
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
            }
        )

    def __repr__(self) -> str:
        share = self.load_lost_mw / max(self.load_mw, 1e-9)
        lost = f"{self.load_lost_mw:,.1f} MW of load is lost ({share:.1%})." if self.load_lost_mw else ""
        if self._failed:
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
    def _counted(self) -> list[int]:
        """By label: the islands with load, and any others that are judged."""
        run = self.simulation
        return np.flatnonzero((totals(run.label, run.circuit.load_mw) > 0) | run.judged).tolist()

    @property
    def _failed(self) -> list[int]:
        return [label for label in self._counted if not self.simulation.survives[label]]

    def _subject(self, label: int) -> str:
        """A plan's own island by its number. Any other is named by its largest load, lest it be taken for one."""
        run = self.simulation
        inside, number = run.label == label, self._numbers[label]
        if inside.all():
            return "The grid"
        planned = self._planned[inside.argmax()]
        if self._planned.max() > 1 and planned == number:
            return ("The protected island", "The rest")[bool(number > 1)] if run.protected.any() else f"Island {number}"
        if inside.mean() > 0.5:
            return "The main part of the grid"
        name = run.network.bus_name(np.argmax(np.where(inside, run.circuit.load_mw, -1)))
        return name.capitalize() if inside.sum() == 1 else f"A part of {inside.sum():,} buses around {name}"

    def _in_time(self, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self.simulation.samples, name="seconds"), columns, copy=False)

    @cached_property
    def _numbers(self) -> Ints:
        """Each island's: the plan's own for its largest part, then the next ones by falling load."""
        run = self.simulation
        size = totals(run.label, run.circuit.load_mw + 1e-9)
        planned = self._planned[np.unique(run.label, return_index=True)[1]]
        by_size = np.argsort(-size, kind="stable")
        is_extra = np.empty(len(size), dtype=bool)
        is_extra[by_size] = pd.Index(planned[by_size]).duplicated() | (planned[by_size] == 0)
        return np.argsort(np.lexsort((-size, np.where(is_extra, np.inf, planned)))) + 1

    def _centres(self, values: Floats) -> Floats:
        """Means by inertia, with a column for each island; NaN where it has no machine."""
        machines = self.simulation.fleet.machines
        is_inside = self._numbers[machines["island"], None] == np.arange(1, len(self._numbers) + 1)
        return weighted_means(values, is_inside * machines["weight"][:, None])

    def _island(self, label: int) -> dict[str, Any]:
        run, state = self.simulation, self.simulation.islands[label]
        inside, times = run.label == label, run.samples
        failed_at = np.nan if run.survives[label] else state["failed_at"]
        watched = ~(times > failed_at + SAMPLE_SECONDS / 2)
        hertz = self.frequency[self._numbers[label]][watched]
        earlier = np.interp(hertz.index - ROCOF_SECONDS, hertz.index, hertz, left=np.nan)
        after_switching = watched & (times > max(run.clear, self.split_at or 0))
        shown = inside & ~run.network.bus.hidden
        voltages = run.traces.voltages[np.ix_(after_switching, shown)]
        least, most = (float(voltages.min()), float(voltages.max())) if voltages.size else (np.nan, np.nan)
        ends = pd.Series(run.end_voltages[shown & run.survives[label]])
        load = run.circuit.load_mw * inside
        slips_at = state["slipped_at"] if state["slipped_at"] > 0 else np.nan
        return {
            "island": int(self._numbers[label]),
            "verdict": "survives" if run.survives[label] else "fails",
            "cause": cause_of_failure(run, label),
            "fails_at": failed_at,
            "in_step": bool(np.isnan(slips_at)) and state["cause"] != BROKE_DOWN,
            "slips_at": slips_at,
            "hz_min": hertz.min(),
            "hz_max": hertz.max(),
            "rocof": (hertz - earlier).abs().max() / ROCOF_SECONDS,
            "vm_min": least,
            "vm_max": most,
            "hz_end": run.end_hertz[label] if len(ends) else np.nan,
            "vm_end_min": ends.min(),
            "vm_end_max": ends.max(),
            "load_mw": load.sum(),
            "plan_shed_mw": load @ run.by_plan,
            "relay_shed_mw": load @ run.by_relays,
            "shed_mw": load @ (run.by_plan + run.by_relays),
            "lost_mw": run.lost[inside].sum(),
        }
