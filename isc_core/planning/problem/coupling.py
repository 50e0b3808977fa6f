"""Dynamic coupling between machines: φij = (1/Hi + 1/Hj) Vi Vj b̃ij cos(θi − θj), at least 0."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...grid.model import NO_INERTIA
from ...grid.network import Network
from ...support.arrays import FloatMatrix, Floats, Ints, symmetric
from ...support.errors import InputError
from ...support.limits import MAX_MACHINE_BUSES
from ...support.progress import Monitor
from ...support.solves import BlockSolver
from ...support.words import counted, listing

# b̃ falls off exponentially with distance. Dropping what is below this, in p.u., keeps φ sparse.
NEGLIGIBLE = 1e-7


def machine_inertia(network: Network) -> tuple[Ints, Floats, list[str]]:
    """The buses with a machine in service, their H, and a note if any was assumed."""
    stated = network.gen.inertia
    is_machine = network.gen.regulates & (stated != 0)
    buses = np.unique(network.gen_bus[is_machine])
    known = is_machine & (stated > 0)
    if not known.any():
        return buses, np.ones(len(buses)), [NO_INERTIA]
    median = np.median(stated[known])
    missing = is_machine & ~known
    inertia = network.per_bus(np.where(known, stated, missing * median))[buses]
    if not missing.any():
        return buses, inertia, []
    names = listing(network.unit_name(unit) for unit in np.flatnonzero(missing))
    note = (
        f"No inertia data for {counted(missing.sum(), 'machine')}: {names}. The median, {median:.4g} s, is taken, "
        f"which adds {missing.sum() * median:,.1f} s to {stated[known].sum():,.1f}."
    )
    return buses, inertia, [note]


def coupling(network: Network, monitor: Monitor) -> sparse.csr_array:
    """φ over all buses; only those with a machine have entries."""
    machines, inertia, _ = machine_inertia(network)
    one, other, reduced = _upper_triangle(kron_reduction(network, machines, monitor))
    voltage = network.voltage[machines]
    strength = (1 / inertia[one] + 1 / inertia[other]) * reduced * (voltage[one] * voltage[other].conj()).real
    kept = strength > 0
    return symmetric(network.size, machines[one[kept]], machines[other[kept]], strength[kept])


def kron_reduction(network: Network, kept: Ints, monitor: Monitor) -> Iterator[tuple[int, FloatMatrix]]:
    """b̃ = B11 − B12 B22⁻¹ B21 in blocks of columns, each with the number of its first."""
    if len(kept) > MAX_MACHINE_BUSES:
        raise InputError(f"The grid has machines at {len(kept):,} buses; the limit is {MAX_MACHINE_BUSES:,}.")
    susceptance = sparse.csr_array((network.admittance.imag + network.admittance.imag.T) / 2)
    others = np.setdiff1d(np.arange(network.size), kept)
    direct = sparse.csc_array(susceptance[kept][:, kept])
    to_others = susceptance[kept][:, others]
    if not len(others) or not len(kept):
        yield 0, direct.toarray()
        return
    for first, solved in BlockSolver(susceptance[others][:, others]).blocks(to_others.T):
        monitor.check()
        yield first, direct[:, first : first + solved.shape[1]].toarray() - to_others @ solved


def _upper_triangle(blocks: Iterator[tuple[int, FloatMatrix]]) -> tuple[Ints, Ints, Floats]:
    """As rows, columns and values."""
    found = []
    for first, block in blocks:
        rows, columns = np.nonzero(np.triu(np.abs(block) > NEGLIGIBLE, 1 - first))
        found.append((rows, columns + first, block[rows, columns]))
    rows, columns, values = (np.concatenate(part) for part in zip(*found, strict=True))
    return rows, columns, values
