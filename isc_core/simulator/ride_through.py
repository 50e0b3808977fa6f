"""The generators whose voltage leaves the no-trip zone of NERC's PRC-024. Unlike real ones, they stay on."""

import numpy as np
import pandas as pd

from ..support.words import counted, listing
from .simulation import SAMPLE_SECONDS, Simulation

# Each voltage in p.u., and the seconds in all for which a generator must stay on below it, or above it.
LOW = {0.45: 0.15, 0.65: 0.3, 0.75: 2.0, 0.9: 3.0}
HIGH = {1.2: 0.0, 1.175: 0.2, 1.15: 0.5, 1.1: 1.0}
# Some grids are run beyond the outermost of these. A unit that starts near one must move this far to count.
LEAST_MOVE = 0.05
NAMED = 4  # in the warning


def ride_through_table(run: Simulation) -> pd.DataFrame:
    network, times = run.network, run.samples
    gen = network.gen
    is_working = ~gen.auxiliary & (gen.pg != 0)
    units = np.flatnonzero(is_working & run.running & run.heeded[run.label[network.gen_bus]])
    voltages = run.traces.voltages[: len(times), network.gen_bus[units]]
    at_rest = network.bus.vm[network.gen_bus[units]]
    beyond = {limit: voltages < np.minimum(limit, at_rest - LEAST_MOVE) for limit in LOW}
    beyond |= {limit: voltages > np.maximum(limit, at_rest + LEAST_MOVE) for limit in HIGH}

    rows = []
    for limit, allowed in (LOW | HIGH).items():
        is_late = beyond[limit].cumsum(axis=0) > round(allowed / SAMPLE_SECONDS)
        for column in np.flatnonzero(is_late[-1]):
            unit, left_at = units[column], times[is_late[:, column].argmax()]
            rows.append((network.unit_name(unit), gen.pg[unit], left_at, limit, allowed))
    types = {"generator": object, "mw": float, "seconds": float, "limit": float, "allowed": float}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    first = table.sort_values("seconds", kind="stable").drop_duplicates("generator")
    return first.sort_values("mw", ascending=False, kind="stable", ignore_index=True)


def ride_through_warning(table: pd.DataFrame) -> str:
    names = listing((f"{row.generator} with {row.mw:,.0f} MW" for row in table.itertuples()), NAMED)
    return (
        f"The voltage leaves a usual ride-through curve at {counted(len(table), 'generator')} with "
        f"{table['mw'].sum():,.0f} MW, which may trip in a real grid: {names}."
    )
