"""ANDES, as an independent simulator of the grids that it ships, with four corrections.

It reads IEEEG1's valve rates on 100 MVA; its EXDC2 has limits that ignore the terminal voltage; after a switching its
Newton's method can settle on a false 0 p.u.; and its swing equation takes power for torque, which PSS/E's does not.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import andes
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

import isc_core as isc

ONSET = 0.1  # ANDES needs a moment at rest before the fault
FAULT_REACTANCE = 1e-3
andes.config_logger(50)


def files(name: str) -> tuple[str, str]:
    grid, _, data = name.partition("_")
    return andes.get_case(f"{grid}/{grid}.raw"), andes.get_case(f"{grid}/{grid}_{data or 'full'}.dyr")


class Peer:
    """Opens the branches and trips the generators that one of our runs did, and nothing else."""

    def __init__(self, name: str, run: isc.Transient, step: float | None = None, by_speed: bool = True) -> None:
        raw, dyr = files(name)
        with tempfile.TemporaryDirectory() as folder:
            renamed = Path(folder, "data.dyr")
            renamed.write_text(Path(dyr).read_text().replace("EXDC2", "ESDC2A"))
            self.system = system = andes.load(
                raw, addfile=str(renamed), setup=False, no_output=True, default_config=True
            )
        self.run = run
        self.models = [model for model in (system.GENCLS, system.GENROU) if model.n]
        system.Toggle.u.v = [0] * system.Toggle.n  # the events in its own example files
        if run.fault.bus is not None:
            system.add(
                "Fault", {"bus": run.fault.bus, "tf": ONSET, "tc": ONSET + run.fault.clear, "xf": FAULT_REACTANCE}
            )
        for event in run.events.query("kind != 'load'").itertuples():
            system.add("Toggle", self._device(event.kind, event.name) | {"t": ONSET + event.seconds})
        system.setup()
        for governor, machine in enumerate(system.IEEEG1.syn.v):
            for rate in (system.IEEEG1.UO, system.IEEEG1.UC):
                rate.v[governor] *= system.SynGen.get("Sn", machine) / 100
        system.PFlow.run()
        config = system.TDS.config
        config.tf = ONSET + run.ended_at
        config.no_tqdm = 1
        config.criteria = 0  # it runs on after a slip
        config.tstep = step or config.tstep
        self.ends = [np.array(system.Bus.idx2uid(list(end.v))) for end in (system.Line.bus1, system.Line.bus2)]
        self.gen_bus = np.array(system.Bus.idx2uid([bus for model in self.models for bus in model.bus.v]))
        self.load_sites = np.array(system.Bus.idx2uid(list(system.PQ.bus.v)))
        for model in self.models if by_speed else ():
            self._divide_by_speed(model)
        switch = system.TDS.do_switch

        def after_each_step() -> bool:
            system.TDS.custom_event = self.watch()
            if has_switched := switch():
                self._restart()
            return has_switched

        system.TDS.do_switch = after_each_step

    def watch(self) -> bool:
        """Whether it has changed the network."""
        return False

    def of_machines(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(model, name).v for model in self.models])

    def swings(self) -> tuple[np.ndarray, np.ndarray]:
        """The seconds, and each rotor's degrees against the centre of inertia, in the order of their buses."""
        series, inertia = self.system.dae.ts, self.of_machines("M")
        angles = series.x[:, np.concatenate([model.delta.a for model in self.models])]
        angles = np.degrees(angles - angles[0])
        buses = [bus for model in self.models for bus in model.bus.v]
        centre = angles @ inertia / inertia.sum()
        return series.t - ONSET, (angles - centre[:, None])[:, np.argsort(buses, kind="stable")]

    def _device(self, kind: str, name: str) -> dict[str, Any]:
        system, grid = self.system, self.run.grid
        if kind == "generator":
            bus, _, unit = name.partition(":")
            place = grid.generators[grid.generators["bus"] == grid.bus_rows([int(bus)])[0]]["id"].tolist().index(unit)
            at_bus = sorted(
                (gen, model.class_name, idx)
                for model in self.models
                for idx, gen, site in zip(model.idx.v, model.gen.v, model.bus.v, strict=True)
                if site == int(bus)
            )
            _, model_name, device = at_bus[place]
            return {"model": model_name, "dev": device}
        (row,) = grid.branch_rows(name)
        ends, lines = set(grid.branch_ends[row].tolist()), system.Line
        parallel = [idx for idx, *own in zip(lines.idx.v, lines.bus1.v, lines.bus2.v, strict=True) if set(own) == ends]
        return {"model": "Line", "dev": parallel[grid.branch_rows(name.partition(":")[0]).tolist().index(row)]}

    @staticmethod
    def _divide_by_speed(model: Any) -> None:
        update = model.f_update

        def corrected() -> None:
            update()
            electrical = 0 if model.class_name == "GENCLS" else model.ue.v * model.te.v
            model.omega.e[:] = (model.omega.e + electrical) / model.omega.v - electrical

        model.f_update = corrected

    def _restart(self) -> None:
        """Start Newton's method from the solution of the linear network."""
        system, line, (tails, heads) = self.system, self.system.Line, self.ends
        to_earth, injected = np.full(system.Bus.n, 1e-9, dtype=complex), np.zeros(system.Bus.n, dtype=complex)
        np.add.at(to_earth, self.load_sites, system.PQ.ue.v * (system.PQ.Req.v - 1j * system.PQ.Xeq.v))
        for model, admittance in (
            (system.Shunt, system.Shunt.u.v * (system.Shunt.g.v + 1j * system.Shunt.b.v)),
            (system.Fault, system.Fault.uf.v / (1j * FAULT_REACTANCE)),
        ):
            np.add.at(to_earth, np.array(system.Bus.idx2uid(list(model.bus.v)), dtype=int), admittance)
        sources = []
        for model in self.models:
            is_classical = model.class_name == "GENCLS"
            own = model.ue.v / (model.ra.v + 1j * (model.xq.v if is_classical else model.xd2.v))
            inner = 1j * model.vf.v if is_classical else model.psi2q.v + 1j * model.psi2d.v
            rotor, sites = -1j * np.exp(1j * model.delta.v), np.array(system.Bus.idx2uid(list(model.bus.v)))
            np.add.at(to_earth, sites, own)
            np.add.at(injected, sites, own * inner * rotor)
            sources.append((model, sites, own, inner, rotor))
        series, ratio = line.ue.v * line.yhk.v, line.tap.v * np.exp(1j * line.phi.v)
        ports = [(series + line.ue.v * line.yh.v) / line.tap.v**2, -series / ratio.conj(), -series / ratio]
        places = np.concatenate([tails, tails, heads, heads]), np.concatenate([tails, heads, tails, heads])
        matrix = sparse.csc_array((np.concatenate([*ports, series + line.ue.v * line.yk.v]), places))
        voltage = spsolve(matrix + sparse.diags_array(to_earth), injected)
        live = np.abs(voltage) > 1e-9
        system.dae.y[system.Bus.v.a[live]], system.dae.y[system.Bus.a.a[live]] = (
            np.abs(voltage[live]),
            np.angle(voltage[live]),
        )
        for model, sites, own, inner, rotor in sources:
            terminal = model.ue.v * voltage[sites] / rotor
            current = own * (inner - terminal)
            for variable, values in zip(
                (model.vd, model.vq, model.Id, model.Iq),
                (terminal.real, terminal.imag, current.real, current.imag),
                strict=True,
            ):
                system.dae.y[variable.a] = values
        system.vars_to_models()


class Judge(Peer):
    """Also sheds load by ANDES's own frequency, and switches off each island that fails there.

    The relays spare the buses that are `protected` while others have load.
    """

    def __init__(
        self, name: str, run: isc.Transient, shed_load: dict[int, float], step: float, protected: Sequence[int] = ()
    ) -> None:
        super().__init__(name, run, step)
        system = self.system
        self.protected = np.isin(system.Bus.idx.v, protected)
        self.levels, self.shares, self.delays = np.array(run.conditions["relays"]).T
        self.load = np.bincount(self.load_sites, system.PQ.p0.v * system.PQ.u.v, system.Bus.n).clip(min=0) * 100
        self.served, self.shed_load = np.ones(system.Bus.n), dict(shed_load)
        self.below_since = np.zeros((system.Bus.n, len(self.levels)))
        self.is_dead = np.zeros(system.Bus.n, dtype=bool)
        self.marks, self.topology = None, b""

    def lost_mw(self) -> float | None:
        """None if ANDES gives up."""
        return float(self.load @ (1 - self.served)) if self.system.TDS.run() else None

    def watch(self) -> bool:
        system, now, served = self.system, float(self.system.dae.t), self.served.copy()
        closed, weights = system.Line.ue.v > 0, self.of_machines("M") * self.of_machines("ue")
        graph = sparse.csr_array((closed[closed], [end[closed] for end in self.ends]), shape=(system.Bus.n,) * 2)
        label, angles = connected_components(graph, directed=False)[1], self.of_machines("delta")
        topology = closed.tobytes() + weights.tobytes()
        if topology != self.topology:
            self.marks, self.topology = angles, topology
        if self.shed_load and now > ONSET + self.run.split_at:
            buses = system.Bus.idx2uid(list(self.shed_load))
            served[buses] -= np.array([self.shed_load.pop(bus) for bus in list(self.shed_load)]) / self.load[buses]
        for island in np.unique(label[~self.is_dead]):
            inside, own = label == island, (label[self.gen_bus] == island) & (weights > 0)
            hertz = 60 * np.average(self.of_machines("omega")[own], weights=weights[own]) if own.any() else 0
            low, high = self.run.conditions["band"]
            if not low < hertz < high or np.ptp((angles - self.marks)[own]) > 4 * np.pi:
                self._switch_off(inside)
                served[inside] = 0
                continue
            since = self.below_since[inside]
            since[(hertz >= self.levels) & np.isfinite(since)] = now
            fires = now - since >= self.delays
            self._shed(served, inside, fires[0] @ self.shares)
            self.below_since[inside] = np.where(fires, np.inf, since)
        served = served.clip(min=0)
        factor = np.where((self.load > 0) & (served > 0), served / np.maximum(self.served, 1e-12), served > 0)
        system.PQ.Req.v[:] *= factor[self.load_sites]
        system.PQ.Xeq.v[:] *= factor[self.load_sites]
        has_changed = (served != self.served).any()
        self.served = served
        return bool(has_changed)

    def _shed(self, served: np.ndarray, inside: np.ndarray, share: float) -> None:
        if not self.protected.any():
            served[inside] -= share
            return
        wanted = share * self.load[inside].sum()
        for buses in (inside & ~self.protected, inside & self.protected):
            left = self.load[buses] @ served[buses]
            served[buses] *= 1 - min(wanted / max(left, 1e-9), 1)
            wanted = max(wanted - left, 0)

    def _switch_off(self, inside: np.ndarray) -> None:
        self.is_dead |= inside
        devices = [(self.system.Line, inside[self.ends[0]])]
        devices += [(model, inside[self.system.Bus.idx2uid(list(model.bus.v))]) for model in self.models]
        for model, chosen in devices:
            for idx in np.array(model.idx.v)[chosen].tolist():
                model.set_status(idx, 0)
                toggles = self.system.Toggle
                toggles.u.v[[each == idx for each in toggles.dev.v]] = 0
