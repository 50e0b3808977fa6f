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
        sites, inertia, stiffness, shapes = slow_modes(grid, k)
        group = grouped(shapes)
    numbers = display_numbers(grid)[network.bus.rows[sites]]
    heaviest = np.argsort(-totals(group, inertia), kind="stable")
    found = CoherentGroups(np.unique(numbers[group == each]).tolist() for each in heaviest)
    # From 2H·δ″ = -ω·K·δ. The first mode is the whole grid turning as one.
    found.frequencies = (np.sqrt(np.maximum(stiffness[1:], 0) * np.pi * nominal_hertz(grid)) / (2 * np.pi)).tolist()
    return found


def slow_modes(grid: Grid, k: int) -> tuple[Ints, Floats, Floats, Floats]:
    """The buses with machines, their inertia, and the k least eigenvalues of K·v = λ·H·v with their vectors."""
    network, at_rest = main_network(grid), fleet_at_rest(grid)
    machines = at_rest.fleet.machines
    sites, site = np.unique(machines["bus"], return_inverse=True)
    count = len(sites)
    if not 1 <= k <= count:
        raise InputError(f"K must be from 1 to {count}, the number of buses with a machine, not {k}.")
    reactance = np.where(machines["kind"] == CLASSICAL, machines["x2"], machines["xd1"]) + machines["step_up"].imag
    reactance *= machines["tap"] ** 2
    susceptance, inertia = totals(site, machines["rating"] / reactance), totals(site, machines["weight"])
    flowing = at_rest.fleet.measured["current"] * machines["rating"] / machines["tap"]
    current = totals(site, flowing.real) + 1j * totals(site, flowing.imag)
    # The buses have no inertia, so solving the whole network is Kron's reduction without its dense matrix.
    factors = splu(_linearised(network, sites, susceptance, current, SHIFT * inertia))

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
    return sites, inertia, (1 / values[slowest]).real - SHIFT, shapes[:, slowest]


def grouped(shapes: Floats) -> Ints:
    """Each machine follows one of the k whose motions are most independent, which pivoting picks."""
    leaders = linalg.qr(shapes.T, mode="r", pivoting=True)[1][: shapes.shape[1]]
    return np.argmax(np.linalg.solve(shapes[leaders].T, shapes.T), axis=0)


def _linearised(
    network: Network, sites: Ints, susceptance: Floats, current: Complexes, shift: Floats
) -> sparse.csc_array:
    """The rotors' torques and the buses' currents, by the rotor angles and the voltages' real and imaginary parts."""
    voltage, count = network.voltage, len(sites)
    pull = susceptance * voltage[sites] + 1j * current  # E / X
    # Whatever else a bus draws is an impedance.
    to_earth = -(network.admittance @ voltage) / voltage
    to_earth[sites] += current / voltage[sites] - 1j * susceptance
    admittance = network.admittance + sparse.diags_array(to_earth)
    tie = sparse.csr_array((pull, (sites, np.arange(count))), shape=(network.size, count))
    own = sparse.diags_array((pull * voltage[sites].conj()).real + shift)
    blocks = [
        [own, tie.imag.T, -tie.real.T],
        [-tie.real, admittance.real, -admittance.imag],
        [-tie.imag, admittance.imag, admittance.real],
    ]
    return sparse.block_array(blocks, format="csc")
