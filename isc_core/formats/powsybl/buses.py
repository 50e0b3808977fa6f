"""The buses of a pypowsybl network: those of its bus-breaker view, fused where closed switches join them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BUS_COLUMNS, HIDDEN_LIMITS, table
from ...support.arrays import Bools, Ints
from ...support.errors import InputError
from ...support.limits import MAX_BUSES, check_count


def named(frame: pd.DataFrame, column: str = "name") -> pd.Series:
    """Each element's name, or its ID where it has none."""
    return frame[column].mask(frame[column] == "", frame.index.to_series()).map(str.strip)


class Buses:
    def __init__(self, network: Any) -> None:
        own = network.get_bus_breaker_view_buses(all_attributes=True)
        check_count(len(own), MAX_BUSES, "buses")
        if not len(own):
            raise InputError("it has no buses.")
        own = own.assign(number=_numbers(own.index)).sort_values("number")
        levels = network.get_voltage_levels(all_attributes=True).reindex(own["voltage_level_id"]).set_index(own.index)
        fused = own["bus_id"].mask(own["bus_id"] == "", "alone " + own.index.to_series())
        first = ~fused.duplicated().to_numpy()
        self._row = pd.Series(pd.factorize(fused)[0], own.index)
        extra = own["fictitious_p0"].fillna(0) + 1j * own["fictitious_q0"].fillna(0)
        self.extra_load = extra.set_axis(self._row)  # in MVA, by row
        self._number = own["number"]
        self._row_of_level = self._row.groupby(own["voltage_level_id"]).first()
        self.boundary = pd.Series(dtype=int)  # the row of each boundary line's far end
        kept = own["number"][first].to_numpy()[self._row[~first]]
        self.aliases = dict(zip(own["number"][~first].tolist(), kept.tolist(), strict=True))
        self.table = _bus_table(network, own[first], levels[first])
        self.drawn = np.zeros(len(self.table), dtype=complex)  # in MVA, as elements are added

    def add(self, names: Any, kilovolts: Any, hidden: bool = False) -> Ints:
        """Buses that the network only implies. Gives their rows."""
        rows = len(self.table) + np.arange(len(names))
        last = max(self.table["number"].max(), self._number.max())
        numbers = last + 1 + np.arange(len(names))
        more = table(BUS_COLUMNS, number=numbers, name=names, id=names, kv=kilovolts, hidden=hidden, **HIDDEN_LIMITS)
        self.table = pd.concat([self.table, more], ignore_index=True)
        self.drawn = np.append(self.drawn, np.zeros(len(more)))
        return rows

    def rows(self, frame: pd.DataFrame, side: str = "") -> Ints:
        """Where each element is. One that is switched off may have no bus, and gets any of its voltage level."""
        rows = frame[f"bus_breaker_bus{side}_id"].map(self._row)
        return rows.fillna(frame[f"voltage_level{side}_id"].map(self._row_of_level)).fillna(0).to_numpy(np.int64)

    def numbers(self, frame: pd.DataFrame, side: str = "") -> Ints:
        return frame[f"bus_breaker_bus{side}_id"].map(self._number).fillna(-1).to_numpy(np.int64)

    def are_connected(self, frame: pd.DataFrame, side: str = "") -> Bools:
        return (frame[f"bus{side}_id"] != "").to_numpy(bool)


def _bus_table(network: Any, own: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    places = network.get_extensions("substationPosition").reindex(levels["substation_id"])
    # The area is the control area, or else the country. The zone is the substation's region.
    substations = network.get_substations().reindex(levels["substation_id"]).fillna("")
    members = network.get_areas_voltage_levels()["voltage_level_id"]
    area_of_level = pd.Series(named(network.get_areas())[members.index].to_numpy(), members.to_numpy())
    areas = own["voltage_level_id"].map(area_of_level.groupby(level=0).first())
    # Buses that pypowsybl derives from switches have no name of their own, so they take a busbar's.
    bars = network.get_busbar_sections(all_attributes=True)
    of_bar = named(bars).groupby(bars["bus_breaker_bus_id"]).first().reindex(own.index)
    return table(
        BUS_COLUMNS,
        area=np.where(areas.isna(), substations["country"], areas),
        zone=substations["geo_tags"],
        number=own["number"],
        id=own.index,
        name=named(own).mask((levels["topology_kind"] == "NODE_BREAKER") & of_bar.notna(), of_bar),
        on=own["bus_id"] != "",
        kv=levels["nominal_v"],
        vm=own["v_mag"] / levels["nominal_v"],
        va=own["v_angle"],
        vmin=(levels["low_voltage_limit"] / levels["nominal_v"]).fillna(0.9),
        vmax=(levels["high_voltage_limit"] / levels["nominal_v"]).fillna(1.1),
        x=places["longitude"],
        y=places["latitude"],
    )


def _numbers(ids: pd.Index) -> Ints:
    """The buses' own, if all are like "B12". Else they count from 1 in the order of their IDs."""
    found = [re.fullmatch(r"(?:B|BUS[-_]?)?(\d{1,9})", each, re.IGNORECASE) for each in ids]
    numbers = [int(each.group(1)) for each in found if each]
    if len(set(numbers)) == len(ids):
        return np.array(numbers)
    natural = [re.sub(r"\d+", lambda digits: digits.group().zfill(12), each) for each in ids]
    return np.argsort(np.argsort(natural, kind="stable")) + 1
