"""The network that the machines feed: one admittance matrix, factorised anew at each switching event."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.model import BASE_MVA
from ..grid.network import Network
from ..support.arrays import Bools, Complexes, Floats, Ints
from ..support.kernels import kernel
from ..support.memo import Memo
from ..support.solves import SYMMETRIC, with_fill
from .fleet import FleetAtRest
from .ride_through import high_sides
from .stepping import Factors

FAULT_REACTANCE = 0.001  # p.u.
# Keeps a part with no path to earth from making the matrix singular.
LEAK = 1e-9
# Of a multiplier in the elimination. Beyond it, near a resonance, too many digits would be lost without pivoting.
MOST_GROWTH = 1e4


class Circuit:
    def __init__(self, network: Network, at_rest: FleetAtRest) -> None:
        self.network = network
        self.tripped = Memo(16)  # the rows that a fault's names stand for
        self.high_sides = high_sides(network)
        voltage, bus = network.voltage, network.bus
        # All that machines and sources do not inject is an impedance, so the run starts exactly at rest.
        drawn = at_rest.injected - voltage * (network.admittance @ voltage).conj()
        self.load_mw: Floats = np.maximum(at_rest.demand, 0)
        self.loads: Complexes = np.where(at_rest.demand != 0, at_rest.demand - 1j * bus.qd, 0) / BASE_MVA / bus.vm**2
        self.shunts = drawn.conj() / bus.vm**2 - self.loads + (bus.gs + 1j * bus.bs) / BASE_MVA

        # Switching only changes values, so the order of elimination and the pattern of the factors are found once.
        self._pattern = _pivoted(with_fill(network.size, network.from_bus, network.to_bus).astype(complex))
        order = self._pattern.out_of
        own = np.arange(network.size)
        rows = order[np.concatenate([network.from_bus, network.from_bus, network.to_bus, network.to_bus, own])]
        columns = order[np.concatenate([network.from_bus, network.to_bus, network.from_bus, network.to_bus, own])]
        places, self._slots = np.unique(columns * network.size + rows, return_inverse=True)
        self._rows = places % network.size
        self._starts = np.searchsorted(places // network.size, np.arange(network.size + 1))
        self._ports = np.array(network.two_ports)

    def factors(self, closed: Bools, served: Floats, machines: np.ndarray, fault: int | None) -> Factors:
        """Raises `RuntimeError` at an exact resonance."""
        to_earth = self.shunts + served * self.loads + LEAK
        own = machines["on"] * machines["rating"] * machines["admittance"] / machines["tap"] ** 2
        np.add.at(to_earth, machines["bus"], own)
        if fault is not None:
            to_earth[fault] += 1 / (1j * FAULT_REACTANCE)
        values = np.zeros(len(self._rows), dtype=complex)
        np.add.at(values, self._slots, np.append(self._ports * closed, to_earth))

        pattern = self._pattern
        factors = pattern._replace(
            **{name: np.empty_like(getattr(pattern, name)) for name in ("lower", "upper", "pivots")}
        )
        if _eliminate(self._starts, self._rows, values, factors):
            return factors
        matrix = sparse.csc_array((values, self._rows, self._starts))
        return _pivoted(sparse.csc_array(matrix[pattern.out_of][:, pattern.out_of]))


@kernel
def _eliminate(starts: Ints, rows: Ints, values: Complexes, factors: Factors) -> bool:
    """Fill in the factors, column by column and without pivoting. False if that is not stable."""
    work = np.zeros(len(factors.pivots), np.complex128)
    lower_starts, lower_rows, lower = factors.lower_starts, factors.lower_rows, factors.lower
    for column in range(len(work)):
        for entry in range(starts[column], starts[column + 1]):
            work[rows[entry]] = values[entry]
        for above in range(factors.upper_starts[column], factors.upper_starts[column + 1]):
            row = factors.upper_rows[above]
            factors.upper[above] = known = work[row]
            work[row] = 0
            for entry in range(lower_starts[row], lower_starts[row + 1]):
                work[lower_rows[entry]] -= lower[entry] * known
        if work[column] == 0:
            return False
        factors.pivots[column] = pivot = 1 / work[column]
        work[column] = 0
        for entry in range(lower_starts[column], lower_starts[column + 1]):
            lower[entry] = work[lower_rows[entry]] * pivot
            work[lower_rows[entry]] = 0
            if not abs(lower[entry].real) + abs(lower[entry].imag) < MOST_GROWTH:
                return False
    return True


def _pivoted(matrix: sparse.csc_array) -> Factors:
    # Without padding into supernodes, whose zeros the solve would multiply at every step.
    factors = splu(matrix, **SYMMETRIC, relax=1, panel_size=1)
    upper = factors.U.sorted_indices()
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
