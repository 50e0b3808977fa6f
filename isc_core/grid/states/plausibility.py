"""Checks of metered or typed powers before they are solved, so that no flawed state is rescaled into a sound one."""

from collections.abc import Iterable

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.words import counted, listing
from ..disturbance import generator_name
from ..model import HYDRO, MAIN_PIECE, STORAGE
from .schedule import Schedule, follows_weather, is_exchange

# A meter's error at standstill: this share of Pmax, or 1 MW if that is more, but never more than the larger share.
# A unit that cannot consume may draw up to the larger share for its own auxiliaries, a small one up to 1 MW.
METER_ERROR, AUXILIARY_LOAD = 0.005, 0.05
LARGEST_METER_ERROR_MW, LARGEST_SOLVER_ERROR_MW = 5.0, 0.05
LEAST_OF_WIND_OR_SUN_MW = 0.25  # an inverter can give next to nothing, so less is taken for noise
# Of the larger of generation and load. Without a table of load, the grid's own is only a rough guide.
LARGEST_GAP, LARGEST_GAP_TO_THE_GRID = 0.2, 0.5
LEAST_LOAD, MOST_LOAD = 0.02, 100  # times the grid's own


def unit_names(schedule: Schedule, rows: Iterable[int]) -> str:
    grid = schedule.grid
    return listing((grid.generators["name"][row] or generator_name(grid, row) for row in rows), 4)


def _can_consume(schedule: Schedule) -> np.ndarray:
    """Hydro may be pumped, and what a plain injection stands for is not known."""
    units = schedule.grid.generators
    is_storing = units["kind"].isin([STORAGE, HYDRO]) | (units["pumped_mw"] > 0)
    return (
        is_storing | (units[["pmin", "pg", "pmax"]].min(axis=1) < 0) | (units["pmax"] == 0) | ~units["regulates"]
    ).to_numpy()


def without_meter_noise(schedule: Schedule, rows: Ints, megawatts: Floats, is_metered: bool) -> Floats:
    """No machine spins for next to no output. A plain injection, or an external grid's exchange, may be that small."""
    units = schedule.grid.generators
    pmax = units["pmax"].to_numpy()
    limit = np.inf if is_metered else LARGEST_SOLVER_ERROR_MW
    largest = np.where(follows_weather(schedule.grid), LEAST_OF_WIND_OR_SUN_MW, LARGEST_METER_ERROR_MW)
    noise = np.minimum(np.maximum(METER_ERROR * pmax, 1), np.minimum(AUXILIARY_LOAD * pmax, largest))
    noise *= (units["regulates"] & ~is_exchange(units)).to_numpy()
    auxiliaries = np.maximum(AUXILIARY_LOAD * pmax, np.minimum(pmax / 4, 1))
    drawn = np.where(_can_consume(schedule), noise, auxiliaries)
    least, most = np.clip([-drawn[rows], noise[rows]], -limit, limit)
    is_noise = (least <= megawatts) & (megawatts <= most) & (megawatts != 0)
    if is_noise.any():
        schedule.notes.append(
            f"Outputs near 0, from {megawatts[is_noise].min():z.3g} to {megawatts[is_noise].max():z.3g} MW, are taken "
            f"as meter noise, and the unit as off, in {counted(is_noise.any(axis=1).sum(), 'state')}: "
            f"{unit_names(schedule, rows[is_noise.any(axis=0)])}."
        )
    return np.where(is_noise, 0, megawatts)


def leave_out_implausible(schedule: Schedule, is_load_given: bool, is_metered: bool) -> None:
    """Each with its likely cause."""
    buses, units = schedule.grid.buses, schedule.grid.generators
    is_main = (buses["piece"] == MAIN_PIECE).to_numpy()
    load = schedule.load_mw.sum(axis=1, where=is_main, dtype=float)
    is_given, is_free = (is_main[units["bus"]] & own for own in (schedule.is_given, ~schedule.is_given & units["on"]))
    if is_given.any():
        given = schedule.output_mw.sum(axis=1, where=is_given, dtype=float)
        least, most = units["pmin"][is_free].clip(upper=0).sum(), units["pmax"][is_free].sum()
        supply = np.clip(load, given + least, given + most)
        largest = (LARGEST_GAP if is_load_given else LARGEST_GAP_TO_THE_GRID) * np.maximum(abs(supply), abs(load))
        for state in np.flatnonzero(abs(supply - load) > largest + 1e-3).tolist():
            schedule.failures.setdefault(state, _imbalance(supply[state], load[state]))
    is_reversed = (schedule.output_mw < 0) & (is_given & ~_can_consume(schedule) & is_metered)
    for state in np.flatnonzero(is_reversed.any(axis=1)).tolist():
        row = int(is_reversed[state].argmax())
        cause = f"{unit_names(schedule, [row])} gives {schedule.output_mw[state, row]:,.1f} MW but cannot consume"
        schedule.failures.setdefault(state, f"{cause}: its sign may be reversed")
    own = buses["pd"][is_main].sum()
    is_far = (abs(load) < LEAST_LOAD * own) | (abs(load) > MOST_LOAD * own) | (load < 0).all()
    for state in np.flatnonzero(is_far & (own > 0)).tolist():
        cause = "the sign may be reversed" if load[state] < 0 else "a table may be in kW, GW or per unit"
        schedule.failures.setdefault(state, f"its load is {load[state]:,.6g} MW, and the grid's {own:,.0f}: {cause}")


def _imbalance(supply: float, load: float) -> str:
    if supply * load < 0:
        cause = "a sign may be reversed"
    elif abs(supply) > 100 * abs(load) or abs(load) > 100 * abs(supply):
        cause = "a table may be in kW or GW, or hold zeros for missing values"
    else:
        cause = "a column may be missing or wrong"
    return f"its {supply:,.0f} MW of generation is far from its {load:,.0f} MW of load: {cause}"
