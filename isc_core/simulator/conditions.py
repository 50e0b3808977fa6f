"""How a run is made and judged: its times, relays, protection and loads, and the figures of the criteria."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..grid.fault import SPLIT_DELAY, Fault
from ..grid.model import CLASSICAL_STAND_INS, TABLE_MODEL, Grid, branch_name, memo_of
from ..grid.network import Network
from ..support.checks import checked_number
from ..support.errors import InputError
from .relays import branch_relays
from .stepping import MOST_STAGES, Guard, Watch

RELAY_DELAY = 0.1
# Hz and the share of the load for each stage: ERCOT's scheme, and six steps within the European rules.
STAGES = {
    60.0: [(hertz, 0.05) for hertz in (59.3, 59.1, 58.9, 58.7, 58.5)],
    50.0: [(hertz, 0.075) for hertz in (49.0, 48.8, 48.6, 48.4, 48.2, 48.0)],
}
# At 60 Hz, the narrowest limits at which NERC's PRC-024 lets a generator trip at once.
BANDS = {60.0: (57.8, 61.7), 50.0: (47.5, 51.5)}
# Shares of the nominal frequency. Textbook machines have no governor, and are judged only by whether they stay in step.
TEXTBOOK_BAND = (0.7, 1.3)
IMPEDANCE, CURRENT = LOADS = ("impedance", "current")
SETTLED_WITHIN = 1.0  # Hz
VOLTAGE_BAND, VOLTAGE_CHANGE = (0.85, 1.15), 0.05  # p.u.
# Seconds. A run goes on until it has settled, which textbook machines never do.
LONGEST_SETTLING, TEXTBOOK_RUN = 60.0, 10.0
STEP = 0.005
LONGEST_RUN = 120.0
LONGEST_STEP = 0.01


class Stage(NamedTuple):
    """Of under-frequency load shedding."""

    hertz: float
    share: float
    delay: float = RELAY_DELAY


@dataclass(frozen=True)
class Protection:
    reach: float = 0.8  # of zone 1, as a share of the line
    seconds: float = 0.08  # from picking up to opening
    blocked: tuple[str, ...] = ()  # branches that never open on a swing


@dataclass(frozen=True)
class Conditions:
    """With every default filled in."""

    split_at: float
    until: float | None  # None: until it has settled
    relays: tuple[Stage, ...] | None  # None when nothing is shed
    band: tuple[float, float]
    loads: str
    step: float
    protection: Protection | None
    settled_hz: float
    voltage_band: tuple[float, float]
    voltage_change: float

    @property
    def end(self) -> float:
        return self.until or LONGEST_SETTLING

    def watch(self, hertz: float) -> Watch:
        stages, (lowest, highest) = self.relays or (), self.band
        return Watch(
            radians=2 * np.pi * hertz,
            slowest=lowest / hertz - 1,
            fastest=highest / hertz - 1,
            stages=np.array([stage.hertz / hertz - 1 for stage in stages]),
            delays=np.array([stage.delay for stage in stages]),
            slip=2 * np.pi * (2 if self.protection else 1),  # relays get a second turn in which to end a slip
        )

    def guard(self, network: Network) -> Guard:
        """The branches' relays, for one run. With no protection, no branch is watched."""
        grid, protection = network.grid, self.protection or Protection()

        def at_rest() -> tuple[np.ndarray, np.ndarray]:
            rows = [row for name in protection.blocked for row in grid.branch_rows(name)]
            return branch_relays(network, protection.reach, np.isin(network.branch.rows, rows))

        ends, relays = memo_of(grid).get(protection, at_rest)
        return Guard(ends if self.protection else ends[:0], relays.copy(), protection.seconds)

    def to_dict(self) -> dict[str, Any]:
        """Keywords that repeat the run."""
        keywords = asdict(self)
        if self.relays is not None:
            keywords["relays"] = tuple(map(tuple, self.relays))
        return keywords | {name: keywords[name] is not None and keywords[name] for name in ("relays", "protection")}


def nominal_hertz(grid: Grid) -> float:
    return grid.frequency or 60.0


def _nearest_usual(hertz: float) -> float:
    return min(BANDS, key=lambda each: abs(each - hertz))


def usual_band(hertz: float) -> np.ndarray:
    usual = _nearest_usual(hertz)
    return np.multiply(BANDS[usual], hertz / usual)


def is_textbook(grid: Grid) -> bool:
    """Whether all its machines are classical stand-ins."""
    return grid.stand_ins == CLASSICAL_STAND_INS and all(model.name == TABLE_MODEL for model in grid.dynamics)


def conditions_for(
    grid: Grid,
    fault: Fault | None,
    split_at: float | None = None,
    until: float | None = None,
    relays: Any = True,
    band: Any = None,
    loads: str = IMPEDANCE,
    step: float = STEP,
    protection: Any = True,
    settled_hz: float = SETTLED_WITHIN,
    voltage_band: Any = VOLTAGE_BAND,
    voltage_change: float = VOLTAGE_CHANGE,
) -> Conditions:
    hertz = nominal_hertz(grid)
    usual = _nearest_usual(hertz)
    clear = fault.clear if fault else 0
    if until is not None or is_textbook(grid):
        until = checked_number(TEXTBOOK_RUN if until is None else until, "until", 0.01, LONGEST_RUN)
    if (end := until or LONGEST_SETTLING) <= clear:
        raise InputError(f"The run ends at {end:g} s, before the fault is cleared at {clear:g} s. Raise until.")
    if split_at is None:
        split_at = fault.usual_split if fault else SPLIT_DELAY
    else:
        split_at = checked_number(split_at, "split_at", 0, LONGEST_RUN)
    if not isinstance(loads, str) or loads not in LOADS:
        raise InputError(f"loads must be {' or '.join(LOADS)}, not {loads!r}.")

    if band is None:
        band = np.multiply(TEXTBOOK_BAND, hertz) if is_textbook(grid) else usual_band(hertz)
    [(low, high)] = _rows([band], (2,), "band is two frequencies")
    if not 0.6 * hertz < low < hertz < high < 1.4 * hertz:
        raise InputError(f"The band must lie around the nominal {hertz:g} Hz, unlike {low:g} to {high:g} Hz.")
    [(least, most)] = _rows([voltage_band], (2,), "voltage_band is two voltages in p.u")
    if not 0 <= least < 1 < most <= 2:
        raise InputError(f"The voltage band must lie around 1 p.u., unlike {least:g} to {most:g}.")
    if isinstance(relays, bool | np.bool_):
        relays = [(level * hertz / usual, share) for level, share in STAGES[usual]] if relays else None
    return Conditions(
        split_at=round(split_at, 6),
        until=until,
        relays=None if relays is None else _stages(relays, hertz),
        band=(low, high),
        loads=loads,
        step=checked_number(step, "step", 1e-4, LONGEST_STEP),
        protection=_protection(grid, protection),
        settled_hz=checked_number(settled_hz, "settled_hz", 0.01, 10),
        voltage_band=(least, most),
        voltage_change=checked_number(voltage_change, "voltage_change", 0, 1),
    )


def known_keywords(simulation: Mapping[str, Any] | None) -> dict[str, Any]:
    if unknown := (simulation or {}).keys() - {field.name for field in fields(Conditions)}:
        raise InputError(f"simulation has no keyword called {min(unknown)!r}.")
    return dict(simulation or {})


def _protection(grid: Grid, given: Any) -> Protection | None:
    if isinstance(given, bool | np.bool_):
        return Protection() if given else None
    usual = asdict(Protection())
    if not isinstance(given, Mapping) or not given.keys() <= usual.keys():
        raise InputError(f"protection is True, False, or a dict with any of {', '.join(usual)}; not {given!r}.")
    chosen = usual | dict(given)
    names = chosen["blocked"] if isinstance(chosen["blocked"], list | tuple) else [chosen["blocked"]]
    for name in names:
        grid.branch_rows(name, "Blocked line")
    return Protection(
        reach=checked_number(chosen["reach"], "The reach, a share of the line,", 0, 1),
        seconds=checked_number(chosen["seconds"], "The relays' time", 0, 5),
        blocked=tuple(map(branch_name, names)),
    )


def _stages(relays: Any, hertz: float) -> tuple[Stage, ...]:
    rows = _rows(relays, (2, 3), "relays is True, False, or a list of (Hz, share) or (Hz, share, delay)")
    stages = tuple(Stage(*row) for row in rows)
    are_usable = all(0 < stage.hertz < hertz and stage.share > 0 and stage.delay >= 0 for stage in stages)
    if len(stages) > MOST_STAGES or not are_usable:
        raise InputError(f"There can be {MOST_STAGES} relay stages, each below {hertz:g} Hz with a share above 0.")
    if sum(stage.share for stage in stages) > 1 + 1e-9:
        raise InputError("The relay stages shed more than the whole load. Give each share as a fraction, such as 0.05.")
    return stages


def _rows(values: Any, lengths: tuple[int, ...], form: str) -> list[list[float]]:
    try:
        rows = [[float(value) for value in row] for row in values]
    except (TypeError, ValueError):
        rows = [[]]
    if not all(len(row) in lengths and np.isfinite(row).all() for row in rows):
        raise InputError(f"{form}.")
    return rows
