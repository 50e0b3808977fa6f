"""Slow coherency: the machines that move together in the slowest swings of the classical model."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from ..grid.model import Grid, checked_grid, display_numbers
from ..grid.network import Network, main_network
from ..support.arrays import Complexes, Floats, Ints, totals
from ..support.checks import whole_number
from ..support.errors import InputError
from ..support.threads import one_blas_thread
from .conditions import nominal_hertz
from .fleet import fleet_at_rest
from .machines import CLASSICAL

# Up to this many machine buses, all modes are found at once.
DENSE = 200
# In p.u. of torque for a second of inertia: a little below the slowest swing of any real grid.
SHIFT = 1e-3


class CoherentGroups(list[list[int]]):
    """Lists of machines' buses, heaviest first, as `groups=` takes them. `frequencies` has the slow swings in Hz.

    >>> len(isc.coherent_groups(isc.load("case9", dynamics="case9"), 3).frequencies)
    2
    """

    frequencies: list[float]


def coherent_groups(grid: Grid, k: int) -> CoherentGroups:
    """The `k` groups of a grid's machines that swing against each other in its k - 1 slowest modes.

    >>> isc.coherent_groups(isc.load("case9", dynamics="case9"), 2)
    [[1], [2, 3]]
    """
    grid, k = checked_grid(grid), whole_number(k, "K")
    network = main_network(grid)
    with one_blas_thread():
        buses, inertia, stiffness, shapes = slow_modes(grid, k)
        group = grouped(shapes)
    numbers = display_numbers(grid)[network.bus.rows[buses]]
    heaviest = np.argsort(-totals(group, inertia), kind="stable")
    found = CoherentGroups(np.unique(numbers[group == each]).tolist() for each in heaviest)
    # From 2H·δ″ = -ω·K·δ. The first mode is the whole grid turning as one.
    found.frequencies = (np.sqrt(np.maximum(stiffness[1:], 0) * np.pi * nominal_hertz(grid)) / (2 * np.pi)).tolist()
    return found


def slow_modes(grid: Grid, k: int) -> tuple[Ints, Floats, Floats, Floats]:
    """The buses with machines, their inertia, and the k least eigenvalues of K·v = λ·H·v with their vectors."""
    network, at_rest = main_network(grid), fleet_at_rest(grid)
    machines = at_rest.fleet.machines
    buses, place = np.unique(machines["bus"], return_inverse=True)
    count = len(buses)
    if not 1 <= k <= count:
        raise InputError(f"K must be from 1 to {count}, the number of buses with a machine, not {k}.")
    reactance = np.where(machines["kind"] == CLASSICAL, machines["x2"], machines["xd1"]) + machines["step_up"].imag
    reactance *= machines["tap"] ** 2
    susceptance, inertia = totals(place, machines["rating"] / reactance), totals(place, machines["weight"])
    flowing = at_rest.fleet.measured["current"] * machines["rating"] / machines["tap"]
    current = totals(place, flowing.real) + 1j * totals(place, flowing.imag)
    # The network has no inertia, so solving all of it is Kron's reduction without its dense matrix.
    factors = splu(_linearised(network, buses, susceptance, current, SHIFT * inertia))

    def inverse(vectors: Floats) -> Floats:
        torques = inertia[:, None] * vectors.reshape(count, -1)
        return factors.solve(np.pad(torques, ((0, 2 * network.size), (0, 0))))[:count]

    if count <= DENSE or k >= count - 1:
        values, vectors = linalg.eig(inverse(np.eye(count)))
    else:
        start = np.random.default_rng(0).normal(size=count)
        values, vectors = eigs(LinearOperator((count, count), inverse, dtype=float), k, v0=start)
    slowest = np.argsort(-np.abs(values), kind="stable")[:k]
    # Losses can pair two close modes into complex ones, whose parts span the same motions.
    shapes = np.where(values.imag < 0, vectors.imag, vectors.real)
    return buses, inertia, (1 / values[slowest]).real - SHIFT, shapes[:, slowest]


def grouped(shapes: Floats) -> Ints:
    """Each machine follows one of the k whose motions are most independent, which pivoting picks."""
    leaders = linalg.qr(shapes.T, mode="r", pivoting=True)[1][: shapes.shape[1]]
    return np.argmax(np.linalg.solve(shapes[leaders].T, shapes.T), axis=0)


def _linearised(
    network: Network, buses: Ints, susceptance: Floats, current: Complexes, shift: Floats
) -> sparse.csc_array:
    """The rotors' torques and the buses' currents, by the rotor angles and the voltages' real and imaginary parts."""
    voltage, count = network.voltage, len(buses)
    pull = susceptance * voltage[buses] + 1j * current  # E / X
    # Whatever else a bus draws is an impedance.
    to_earth = -(network.admittance @ voltage) / voltage
    to_earth[buses] += current / voltage[buses] - 1j * susceptance
    admittance = network.admittance + sparse.diags_array(to_earth)
    link = sparse.csr_array((pull, (buses, np.arange(count))), shape=(network.size, count))
    own = sparse.diags_array((pull * voltage[buses].conj()).real + shift)
    blocks = [
        [own, link.imag.T, -link.real.T],
        [-link.real, admittance.real, -admittance.imag],
        [-link.imag, admittance.imag, admittance.real],
    ]
    return sparse.block_array(blocks, format="csc")
