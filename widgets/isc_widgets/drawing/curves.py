"""What the curves of a simulation consist of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

import isc_core as isc

from ..words.tables import PART_LABELS, baseline_name, event_list, listing
from .colours import ALERT, INK, MUTED, OTHER_COLOURS, numbered_colours

# More lines than this of one colour hide each other, so those that swing furthest and a spread of the rest are drawn.
MOST_MACHINES = 30
# A failed island's curves are drawn this many seconds further, to show how it goes. After that they mean nothing.
AFTER_FAILURE = 0.3
# In p.u. A spike during the fault would flatten all the rest.
HIGHEST_VOLTAGE = 1.6
# In degrees. A rotor that runs away with no plan would flatten the swings with it.
FURTHEST_ANGLE = 360
# Seconds of the angles that are shown after a fault's last switching. A whole run would squeeze the swings to a blot.
SWINGS = 4


class Mark(NamedTuple):
    words: str
    symbol: str  # plotly's


MARKS = {
    "branch": Mark("branch opens", "x"),
    "generator": Mark("generator trips", "square"),
    "load": Mark("load is lost", "triangle-down"),
    "set point": Mark("new set points", "diamond"),
}


@dataclass(frozen=True)
class Chart:
    """A column of `lines` for each curve, with its colour."""

    title: str
    lines: pd.DataFrame
    colours: list[str]
    run: isc.Transient
    levels: tuple[float, ...] = ()  # to mark across it
    marked: tuple[str, ...] = ()  # the kinds of the run's events to mark along it
    limits: tuple[float, float] | None = None  # of the values in view, if not the lines' own
    end: float | None = None  # of the seconds in view
    is_keyed: bool = False  # its lines are named in the legend


def charts(run: isc.Transient, alone: isc.Transient | None, colours: Sequence[str] | None) -> list[Chart]:
    """Angles without and with the plan, on one scale; then frequency and voltage, by the islands of `run`."""
    shades = _island_shades(run, colours)
    ends = run.islands.set_index("island")["fails_at"]
    hertz = _until(run.frequency, ends).dropna(axis=1, how="all")
    stages = [level for level, *_ in run.conditions["relays"] or ()]
    # Only the first stage of load shedding is marked however far off it is.
    levels = [level for level in [*run.conditions["band"], *stages[1:]] if _is_near(level, hertz)] + stages[:1]
    named = hertz.set_axis([f"Island {island}" for island in hertz], axis=1)
    marked = ("load", "set point")
    frequency = Chart("Frequency (Hz)", named, [shades[island] for island in hertz], run, tuple(levels), marked)

    if run.protected_mw and run.split_at is not None and alone is not None and 1 in hertz:
        frequency = _of_protected_island(frequency, alone, shades[1])

    values = run.voltages.to_numpy().clip(max=HIGHEST_VOLTAGE)
    extremes = {
        f"Island {island}, {word}": pick(values[:, run.bus_islands.to_numpy() == island], axis=1)
        for island in hertz
        for word, pick in (("lowest", np.min), ("highest", np.max))
    }
    owners = np.repeat(hertz.columns, 2)
    voltages = _until(pd.DataFrame(extremes, run.voltages.index), ends[owners])
    voltage = Chart("Lowest and highest voltage (p.u.)", voltages, [shades[island] for island in owners], run)
    return [*_angles(run, alone, colours), frequency, voltage]


def _of_protected_island(frequency: Chart, alone: isc.Transient, colour: str) -> Chart:
    """Island 1, beside whatever most of its buses would have been part of with no scheme."""
    (host, *_) = alone.bus_islands[frequency.run.bus_islands == 1].mode()
    without = _until(alone.frequency[[host]], alone.islands.set_index("island")["fails_at"][[host]])[host]
    lines = {"Protected island, with no scheme": without, PART_LABELS[0]: frequency.lines["Island 1"]}
    both = pd.DataFrame(lines).interpolate("index", limit_area="inside")
    band = tuple(level for level in frequency.run.conditions["band"] if _is_near(level, both))
    title = f"Island (Hz): it parts at {frequency.run.split_at:g} s"
    return Chart(title, both, [ALERT, colour], frequency.run, band, is_keyed=True)


def _island_shades(run: isc.Transient, colours: Sequence[str] | None) -> dict[int, str]:
    """By the island's number. Those that a plan did not make are grey."""
    numbers = range(1, len(run.islands) + 1)
    colours = colours or numbered_colours(len(numbers), bool(run.protected_mw))
    return dict.fromkeys(numbers, MUTED) | dict(zip(numbers, colours, strict=False))


def rotor_colours(
    run: isc.Transient, alone: isc.Transient | None, colours: Sequence[str] | None
) -> tuple[pd.Series, dict[str, str]]:
    """Each machine's colour, and a key to those that are no island's.

    A machine has the colour of its island in `run`. If groups of that island swing apart when no plan acts, only
    the heaviest keeps it.
    """
    machines = run.machines
    shades = machines["island"].map(_island_shades(run, colours)).astype(object)
    spare = iter(OTHER_COLOURS[:6])
    key: dict[str, str] = {}
    has_group: set[int] = set()
    for group in (alone or run).groups:
        for island, own in machines[machines["bus"].isin(group)].groupby("island"):
            if island in has_group:
                shades[own.index] = colour = next(spare, INK)
                key[f"Swings apart: bus {listing(own['bus'].unique(), 4)}"] = colour
            has_group.add(island)
    return shades, key


def colour_key(run: isc.Transient, colours: Sequence[str] | None) -> dict[str, str]:
    """The colour of each island's curves."""
    shades, drawn = _island_shades(run, colours), run.frequency.dropna(axis=1, how="all").columns
    names = dict(enumerate(PART_LABELS, 1)) if run.protected_mw and run.split_at is not None else {}
    return {
        "Other islands" if shades[each] == MUTED else names.get(each, f"Island {each}"): shades[each] for each in drawn
    }


def _angles(run: isc.Transient, alone: isc.Transient | None, colours: Sequence[str] | None) -> list[Chart]:
    runs = [run] if alone is None or alone is run else [alone, run]
    shades, _ = rotor_colours(run, alone, colours)
    swings = [
        _until(each.swings, each.islands.set_index("island")["fails_at"][each.machines["island"]]) for each in runs
    ]
    in_view = np.concatenate([swings[0].to_numpy().clip(-FURTHEST_ANGLE, FURTHEST_ANGLE), swings[-1].to_numpy()])
    in_view = np.nan_to_num(in_view)
    limits = float(in_view.min(initial=0)), float(in_view.max(initial=0))
    switchings = pd.concat([each.events.query("kind in ('branch', 'generator')")["seconds"] for each in runs])
    end = min(max([run.fault.clear, *switchings]) + SWINGS, run.ended_at) if run.fault else None
    found = []
    for each, own in zip(runs, swings, strict=True):
        chosen = _telling(own, shades.to_numpy())
        title = f"Rotor angles (°), {baseline_name(each).lower() if each.split_at is None else 'with the plan'}"
        lines = own.iloc[:, chosen].loc[:end]
        found.append(Chart(title, lines, shades.iloc[chosen].tolist(), each, (), tuple(MARKS), limits, end))
    return found


def events(run: isc.Transient) -> pd.DataFrame:
    """With `words` for each, and a `colour`: red for what nobody planned."""
    shown = event_list(run)
    words = (
        shown["Time (s)"].astype(str) + " s: " + shown["Event"].astype(str) + " (" + shown["Cause"].astype(str) + ")"
    )
    colours = [{"fault": MUTED, "plan": INK}.get(cause, ALERT) for cause in run.events["cause"]]
    return run.events.assign(words=words, colour=colours)


def _until(lines: pd.DataFrame, ends: pd.Series) -> pd.DataFrame:
    return lines.mask(lines.index.to_numpy()[:, None] > ends.to_numpy() + AFTER_FAILURE)


def _is_near(level: float, hertz: pd.DataFrame) -> bool:
    return bool(hertz.min().min() - 0.5 < level < hertz.max().max() + 0.5)


def _telling(swings: pd.DataFrame, colour: np.ndarray) -> np.ndarray:
    reach = swings.abs().max().fillna(0).to_numpy()
    chosen = []
    for each in dict.fromkeys(colour):
        order = np.flatnonzero(colour == each)[np.argsort(-reach[colour == each], kind="stable")]
        spread = np.geomspace(1, len(order), MOST_MACHINES).round().astype(int) - 1
        chosen.append(order if len(order) <= MOST_MACHINES else order[np.unique(spread)])
    return np.concatenate(chosen)
