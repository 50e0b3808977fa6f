"""The network that the machines feed: one admittance matrix, factorised anew at each switching event."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.model import BASE_MVA
from ..grid.network import Network
from ..support.arrays import Bools, Complexes, Floats, totals
from .fleet import Plant
from .stepping import Factors

FAULT_REACTANCE = 0.001  # p.u.
# Keeps a part with no path to earth from making the matrix singular.
LEAK = 1e-9


class Circuit:
    def __init__(self, network: Network, plant: Plant) -> None:
        self.network = network
        voltage, bus = network.voltage, network.bus
        # All that machines and sources do not inject is an impedance, so the run starts exactly at rest.
        drawn = plant.injected - voltage * (network.admittance @ voltage).conj()
        self.load_mw: Floats = np.maximum(bus.pd - bus.link_mw, 0)
        self.loads: Complexes = np.where(self.load_mw > 0, self.load_mw - 1j * bus.qd, 0) / BASE_MVA / bus.vm**2
        self.shunts = drawn.conj() / bus.vm**2 - self.loads + (bus.gs + 1j * bus.bs) / BASE_MVA

        own = np.arange(network.size)
        rows = np.concatenate([network.tails, network.tails, network.heads, network.heads, own])
        columns = np.concatenate([network.tails, network.heads, network.tails, network.heads, own])
        places, self._slots = np.unique(columns * network.size + rows, return_inverse=True)
        self._rows = places % network.size
        self._starts = np.searchsorted(places // network.size, np.arange(network.size + 1))

    def matrix(self, closed: Bools, served: Floats, machines: np.ndarray, fault: int | None = None) -> sparse.csc_array:
        size, running = self.network.size, machines[machines["on"] > 0]
        to_earth = self.shunts + served * self.loads + LEAK
        np.add.at(to_earth, running["bus"], running["rating"] * running["admittance"])
        if fault is not None:
            to_earth[fault] += 1 / (1j * FAULT_REACTANCE)
        terms = np.concatenate([*(port * closed for port in self.network.two_ports), to_earth])
        values = totals(self._slots, terms.real) + 1j * totals(self._slots, terms.imag)
        matrix = sparse.csc_array((values, self._rows.copy(), self._starts.copy()), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix


def factorised(matrix: sparse.csc_array) -> Factors:
    # Without padding into supernodes, whose zeros the solve would multiply at every step.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "relax": 1, "panel_size": 1}
    factors = splu(matrix, **options, options={"SymmetricMode": True})
    upper = factors.U
    triangles = (*_off_diagonal(factors.L), *_off_diagonal(upper))
    return Factors(factors.perm_r.astype(np.int64), factors.perm_c.astype(np.int64), *triangles, 1 / upper.diagonal())


def _off_diagonal(matrix: sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = matrix.shape[0]
    columns = np.repeat(np.arange(size), np.diff(matrix.indptr))
    kept = (matrix.indices != columns) & (matrix.data != 0)
    return (
        np.searchsorted(columns[kept], np.arange(size + 1)),
        matrix.indices[kept].astype(np.uint32),
        matrix.data[kept],
    )
