"""The results that a net holds from its last run, which may have been an optimal power flow."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from .solving import column, converges

SAME_VOLTAGE = 2e-4  # p.u., as a complex number. An optimal power flow ends about this near to its solution
SAME_MW = 0.05  # and Mvar
SOURCES = ("ext_grid", "gen", "sgen")
INJECTIONS = ("sgen", "load", "storage")  # those that an optimal power flow may set


def _voltages(net: Any) -> np.ndarray:
    results = net.res_bus.reindex(net.bus.index)
    return column(results, "vm_pu", 0) * np.exp(1j * np.radians(column(results, "va_degree", 0)))


def _outputs(net: Any) -> pd.Series:
    """By table and index."""
    parts = {name: net[f"res_{name}"]["p_mw"].reindex(net[name].index).astype(float) for name in SOURCES}
    return pd.concat(parts)


class StoredResults:
    def __init__(self, net: Any) -> None:
        self.voltages = _voltages(net)
        self.exist = bool(self.voltages.any() or _outputs(net).notna().any())
        self.is_optimal = bool(net.get("OPF_converged"))
        self.outputs = _outputs(net)
        self.results = {
            name: net[f"res_{name}"].reindex(net[name].index) for name in ("bus", "gen", "dcline", *INJECTIONS)
        }
        self.scheduled = net.gen["p_mw"] * net.gen["scaling"] * net.gen["in_service"]

    def are_those_of(self, solved: Any) -> bool:
        """A piece that had no slack has no stored voltages."""
        known = self.voltages != 0
        moved = (_outputs(solved) - self.outputs).abs()
        is_near = np.abs(_voltages(solved) - self.voltages)[known] < SAME_VOLTAGE
        return bool(known.any() and is_near.all() and not (moved > SAME_MW).any())

    def as_set_points(self, net: Any) -> Any:
        """A solved copy that is set to these results. None if they do not balance, or the net has changed since."""
        if not self.voltages.any():
            return None
        net = copy.deepcopy(net)
        net.user_pf_options.pop("distributed_slack", None)
        self._set_gens(net)
        if self.is_optimal:
            self._set_controllable(net)
        return net if converges(net) and self.are_those_of(net) else None

    def _set_gens(self, net: Any) -> None:
        """Only where a run could have moved them: any other difference is a later change of the set point."""
        gen, results = net.gen, self.results["gen"]
        output = column(results, "p_mw", self.scheduled)
        if self.is_optimal:
            least, most = column(gen, "min_p_mw", -np.inf), column(gen, "max_p_mw", np.inf)
            holds_other_voltage = column(gen, "controllable", 1) > 0
            has_moved = holds_other_voltage & (output > least - SAME_MW) & (output < most + SAME_MW)
        else:
            # By the options enforce_q_lims and distributed_slack, which a net does not keep.
            reactive = column(results, "q_mvar", np.nan)
            at_least = reactive < column(gen, "min_q_mvar", -np.inf) + SAME_MW
            at_most = reactive > column(gen, "max_q_mvar", np.inf) - SAME_MW
            holds_other_voltage = at_least | at_most | (column(gen, "reactive_capability_curve", 0) > 0)
            has_moved = _shared_by_weight(output - self.scheduled.to_numpy(), column(gen, "slack_weight", 0))
        is_live = gen["in_service"] & (column(results, "vm_pu", 0) > 0)
        gen.loc[is_live & has_moved, "p_mw"] = results["p_mw"]
        gen.loc[is_live & has_moved, "scaling"] = 1.0
        gen.loc[is_live & holds_other_voltage, "vm_pu"] = results["vm_pu"]

    def _set_controllable(self, net: Any) -> None:
        def voltage_at(buses: pd.Series, held: pd.Series, name: str = "vm_pu") -> np.ndarray:
            return column(self.results["bus"].loc[buses], name, held)

        for name in INJECTIONS:
            frame, results = net[name], self.results[name]
            was_free = frame["in_service"] & (column(frame, "controllable", 0) > 0) & results["p_mw"].notna()
            frame.loc[was_free, ["p_mw", "q_mvar"]] = results[["p_mw", "q_mvar"]]
            frame.loc[was_free, "scaling"] = 1.0
        for name in ("vm_pu", "va_degree"):
            net.ext_grid[name] = voltage_at(net.ext_grid["bus"], net.ext_grid[name], name)
        links = net.dcline
        links["p_mw"] = column(self.results["dcline"], "p_from_mw", links["p_mw"])
        for end in ("from", "to"):
            links[f"vm_{end}_pu"] = voltage_at(links[f"{end}_bus"], links[f"vm_{end}_pu"])

    def note_on_keeping(self) -> str:
        run = "optimal power flow" if self.is_optimal else "power flow"
        moved = (self.outputs.get("gen", self.scheduled) - self.scheduled).abs().sum()
        return f"The stored results of the {run} are the state. They differ from the gens' p_mw by {moved:,.1f} MW."

    def notes_on_change(self, solved: Any) -> list[str]:
        """How far the outputs of the `solved` net are from these results, or else from the gens' set points."""
        if self.exist:
            before = self.outputs
            cause = "The stored results do not balance, or are older than the net's data, so"
        else:
            # A slack at 0 MW states no output.
            before = pd.concat({"gen": self.scheduled[self.scheduled != 0]})
            cause = "The net holds no results, so"
        after = _outputs(solved).reindex(before.index)
        moves = (after - before).abs().fillna(0)
        if not (self.exist or moves.sum() >= SAME_MW):
            return []
        note = f"{cause} pandapower's power flow was run. Outputs moved by {moves.sum():,.1f} MW in all"
        if moves.sum() >= SAME_MW:
            name, index = most = moves.idxmax()
            note += f", most at {name} {index}: from {before[most]:,.1f} to {after[most]:,.1f} MW"
        return [f"{note}."]


def _shared_by_weight(moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Those with a weight, if they have all moved in proportion to it."""
    takes_part = weights > 0
    level = moves[takes_part].sum() / weights[takes_part].sum() if takes_part.any() else 0
    return takes_part & np.allclose(moves[takes_part], level * weights[takes_part], atol=SAME_MW)
