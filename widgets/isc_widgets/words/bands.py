"""An armed scheme's tables, in a control room's words."""

import math
from typing import Any, NamedTuple

import pandas as pd

from isc_core import Grid, Plan

from . import tables

MEGAWATTS = "MW"
EVERY_LOAD, OTHER_LOAD, PROTECTED_LOAD = "every load", "every load that is not protected", "every protected load"


class Band(NamedTuple):
    """It runs from an import of `low` up to just under `high`. `shed` has the percentage of each kind of load."""

    number: int
    low: float
    high: float
    shed: dict[str, float]
    trips: list[str]

    @property
    def acts(self) -> bool:
        return bool(self.shed or self.trips)

    def includes(self, other: "Band") -> bool:
        sheds_as_much = all(self.shed.get(kind, 0) >= percent for kind, percent in other.shed.items())
        return sheds_as_much and set(self.trips) >= set(other.trips)


class ArmingTable(NamedTuple):
    """`measured` and `selected` are of the grid's own state."""

    island: int
    unit: str
    bands: list[Band]
    tested: tuple[float, float]
    measured: float
    selected: Band


def arming_tables(plan: Plan) -> list[ArmingTable]:
    """Empty if it is not armed."""
    if (arming := plan.arming) is None:
        return []
    found = []
    for island, rows in arming.groupby("island"):
        bands = [_band(row) for row in rows.to_dict("records")]
        own = rows[rows["selected"]].iloc[0]
        tested = own["tested_from"], own["tested_to"]
        found.append(ArmingTable(int(island), own["unit"], bands, tested, own["measured"], bands[own["band"] - 1]))
    return found


def _band(row: dict[Any, Any]) -> Band:
    shed = {EVERY_LOAD: row["shed_percent"]}
    if "shed_protected_percent" in row:
        shed = {OTHER_LOAD: row["shed_percent"], PROTECTED_LOAD: row["shed_protected_percent"]}
    shed = {kind: percent for kind, percent in shed.items() if percent > 0}
    return Band(row["band"], row["import_from"], row["import_to"], shed, row["trip_generators"])


def _amount(value: float, unit: str) -> str:
    return f"{abs(value):,.10g}" + (" MW" if unit == MEGAWATTS else "% of its load")


def range_words(band: Band, unit: str) -> str:
    """Such as "export of more than 300 MW"."""
    low, high = _amount(band.low, unit), _amount(band.high, unit)
    if band.high < 0:
        return f"export of more than {high}" + (f", up to {low}" if math.isfinite(band.low) else "")
    if band.low > 0:
        return f"import of {low} or more" + (f", but under {high}" if math.isfinite(band.high) else "")
    if math.isinf(band.low) and math.isinf(band.high):
        return "any export or import"
    exports = f"export of up to {low}" if math.isfinite(band.low) else "any export"
    imports = f"import of under {high}" if math.isfinite(band.high) else "any import"
    if band.low == 0 or band.high == 0:
        return imports if band.low == 0 else exports
    return f"{exports}, or {'an ' if math.isfinite(band.high) else ''}{imports}"


def reading_words(value: float, unit: str) -> str:
    shown = float(tables.number(value).replace(",", "") or 0)
    return f"an {'export' if value < 0 else 'import'} of {_amount(shown, unit)}"


def tested_words(table: ArmingTable) -> str:
    least, most = (reading_words(value, table.unit) for value in table.tested)
    if least == most:
        return f"The table was tested only at {least}. At any other, it is untested."
    return f"The table was tested from {least} to {most}. Outside that range, it is untested."


def band_list(plan: Plan, table: ArmingTable) -> pd.DataFrame:
    """A band's actions have a line each."""
    columns = {
        "Band": [band.number for band in table.bands],
        "Measured before the event": [tables.capital(range_words(band, table.unit)) for band in table.bands],
        "At the split": ["\n".join(_orders(plan.grid, table, band)) for band in table.bands],
    }
    return pd.DataFrame(columns)


def _orders(grid: Grid, table: ArmingTable, band: Band) -> list[str]:
    if not band.acts:
        return ["Nothing"]
    neighbours = [other for other in table.bands if abs(other.number - band.number) == 1 and other.acts]
    base = next((other for other in neighbours if band.includes(other) and not other.includes(band)), None)
    lines = [f"All of band {base.number}, and also:"] if base else []
    for kind, percent in band.shed.items():
        before = base.shed.get(kind, 0) if base else 0
        if not before:
            lines.append(f"Shed {percent:g}% of {kind}")
        elif percent > before:
            lines.append(f"Shed a further {percent - before:g}% of {kind}, {percent:g}% in all")
    added = [name for name in band.trips if not base or name not in base.trips]
    return lines + [f"Trip {units}" for units in _units_by_bus(grid, added)]


def _units_by_bus(grid: Grid, names: list[str]) -> list[str]:
    found = []
    for bus, units in tables.units_by_name(grid).loc[names].groupby("bus"):
        units = units.sort_values("id", key=lambda ids: ids.str.zfill(8))
        labels = [f"{unit.id} ({unit.name})" if unit.name else unit.id for unit in units.itertuples()]
        found.append(
            f"{'unit' if len(labels) == 1 else 'units'} {', '.join(labels)} at bus {tables.bus_label(grid, bus)}"
        )
    return found


def example_words(plan: Plan, table: ArmingTable) -> str:
    """What the table comes to in the grid's own state."""
    band = table.selected
    shed = plan.bus_table.query("island == @table.island")["shed_mw"].sum()
    tripped = tables.tripped_units(plan).filter(band.trips, axis=0)
    done = [f"sheds {tables.number(shed)} MW"] if band.shed else []
    if len(tripped):
        done.append(
            f"trips {tables.counted(len(tripped), 'running unit')} with {tables.number(tripped['pg'].sum())} MW"
        )
    idle = "finds none of its units running" if band.trips else "does nothing"
    words = (
        f"{tables.capital(tables.island_name(plan, table.island))} has {reading_words(table.measured, table.unit)}. "
        f"That is band {band.number}, which {' and '.join(done) or idle}."
    )
    is_tested = table.tested[0] <= round(table.measured, 3) <= table.tested[1]
    return words if is_tested else f"{words} That reading is outside the tested range."
