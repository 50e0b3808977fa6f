"""A net as pandapower solves it: its matrices, and each element's power."""

import copy
from typing import Any

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.errors import InputError
from .solving import column, converges
from .stored_results import StoredResults

PHASES = ("", "_a", "_b", "_c")
AC_ONLY = {"include_dclines": False, "include_vsc": False, "include_line_dc": False}


class SolvedNet:
    """It changes the net given, of which its own `net` may be a copy. `notes` gathers what is assumed."""

    def __init__(self, net: Any) -> None:
        from pandapower.pypower.idx_brch import F_BUS, T_BUS

        self.net = net
        self.notes: list[str] = []
        self._add_slacks()
        self.converged = self._find_state()
        net = self.net
        self.ppc = net._ppc
        # pandapower's matrices keep a row for each fused bus; only those in use are ours.
        self._ppc_bus = net._pd2ppc_lookups["bus"]
        branch_ends = self.ppc["branch"][:, [F_BUS, T_BUS]].real.astype(int)
        self.used = np.union1d(self._ppc_bus[net.bus.index], branch_ends)

    def rows(self, buses: Any) -> Ints:
        """In the grid's bus table."""
        return np.searchsorted(self.used, self._ppc_bus[np.asarray(buses, dtype=int)])

    def _find_state(self) -> bool:
        """The stored results if they still hold, else the power flow with the net's controllers."""
        stored = StoredResults(self.net)
        controllers = int(self.net.controller["in_service"].sum())
        converged = self._solve()
        if not (converged and stored.are_those_of(self.net)):
            if (as_stored := stored.as_set_points(self.net)) is None:
                converged = self._run_controllers(controllers) or converged
                self.notes += stored.notes_on_change(self.net) if converged else []
                return converged
            self.net = as_stored
            self.notes.append(stored.note_on_keeping())
        if controllers:
            self.notes.append(f"The stored results are kept, so the controllers ({controllers}) were not run.")
        return True

    def _run_controllers(self, count: int) -> bool:
        """Whether they gave a state."""
        if not count:
            return False
        controlled = copy.deepcopy(self.net)
        try:
            has_settled = converges(controlled, run_control=True)
        except Exception:  # a controller is the user's own code
            has_settled = False
        if has_settled:
            self.net = controlled
            self.notes.append(f"The controllers ({count}) were run, and what they set stays fixed.")
        else:
            self.notes.append(f"The controllers ({count}) are left out, as pandapower's control loop fails.")
        return has_settled

    def _solve(self) -> bool:
        try:
            return converges(self.net)
        except NotImplementedError:
            if not self.net.user_pf_options.pop("distributed_slack", False):
                raise
        self.notes.append("pandapower cannot distribute the slack over several pieces, so each slack acts alone.")
        return converges(self.net)

    def slack_buses(self) -> list[int]:
        ext_grid, gen = self.net.ext_grid, self.net.gen
        return [*ext_grid["bus"][ext_grid["in_service"]], *gen["bus"][gen["in_service"] & gen["slack"]]]

    def _add_slacks(self) -> None:
        """pandapower leaves a piece without a slack unsolved, even if it has generators."""
        from pandapower.topology import connected_components, create_nxgraph

        net = self.net
        running = net.gen[net.gen["in_service"]]
        forming = net.vsc["in_service"] & (net.vsc["control_mode_ac"] == "slack")
        slacks = {*self.slack_buses(), *net.vsc["bus"][forming]}
        supplied = False
        for piece in connected_components(create_nxgraph(net, **AC_ONLY)):
            units = running[running["bus"].isin(piece)]
            if not piece & slacks and len(units):
                chosen = units.index[np.argmax(column(units, "max_p_mw", units["p_mw"]))]
                net.gen.loc[chosen, "slack"] = True
                slacks.add(net.gen["bus"][chosen])
                self.notes.append(
                    f"There is no slack around bus {net.gen['bus'][chosen]}, so gen {chosen} was made one."
                )
            supplied |= bool(piece & slacks)
        if not supplied:
            raise InputError("it has no ext_grid or gen in service, so nothing is energised.")

    def power(self, name: str) -> tuple[Floats, Floats]:
        """Each element's MW and Mvar: as solved where it is energised, else as stated."""
        frame = self.net[name]
        real, reactive = stated_power(self.net, name)
        # A ward's results include its impedance, which the matrices hold.
        if not self.converged or not len(frame) or name in ("ward", "xward"):
            return real, reactive
        live = self.net.res_bus["vm_pu"][frame["bus"]].notna().to_numpy()
        results = self.net[f"res_{name}"].reindex(frame.index)
        return np.where(live, column(results, "p_mw", 0), real), np.where(live, column(results, "q_mvar", 0), reactive)


def stated_power(net: Any, name: str) -> tuple[Floats, Floats]:
    frame = net[name]
    scale = np.where(frame["in_service"].to_numpy(bool), column(frame, "scaling", 1), 0)
    if name in ("ward", "xward"):
        return column(frame, "ps_mw", 0) * scale, column(frame, "qs_mvar", 0) * scale
    if name == "motor":
        real = scale * column(frame, "pn_mech_mw", 0) * column(frame, "loading_percent", 100)
        real /= column(frame, "efficiency_percent", 100)
        return real, real * np.tan(np.arccos(column(frame, "cos_phi", 1)))
    real = scale * sum(column(frame, f"p{phase}_mw", 0) for phase in PHASES)
    reactive = scale * sum(column(frame, f"q{phase}_mvar", 0) for phase in PHASES)
    return real, reactive
