"""Sparse solves with many right-hand sides, which SuperLU takes one at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .arrays import FloatMatrix, Floats, Indices, Ints, csr_parts, symmetric
from .kernels import kernel

BLOCK = 64  # right-hand sides at once: wide enough to vectorise, narrow enough for the cache
SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}


def with_fill(size: int, from_bus: Ints, to_bus: Ints) -> sparse.csc_array:
    """A matrix on this graph whose factors need no pivoting, and have an entry wherever elimination can make one."""
    pattern = symmetric(size, from_bus, to_bus, -np.ones(len(from_bus)))
    return sparse.csc_array(sparse.diags_array(1e-6 - pattern.sum(axis=1)) + pattern)


def elimination_pattern(size: int, from_bus: Ints, to_bus: Ints) -> tuple[Ints, Ints, Ints]:
    """Each vertex's place in an order with little fill-in; and by place, as sparse rows, its later neighbours then."""
    factors = splu(with_fill(size, from_bus, to_bus), **SYMMETRIC, relax=1, panel_size=1)
    starts, later, _ = csr_parts(sparse.csr_array(sparse.triu(factors.L.T, 1)).sorted_indices())
    return factors.perm_c.astype(np.int64), starts, later


class BlockSolver:
    def __init__(self, matrix: sparse.sparray) -> None:
        matrix = sparse.csc_array(matrix)
        try:
            self.factors = splu(matrix, **SYMMETRIC)
        except RuntimeError:
            # Exact resonance, or a bus tied on by resistance alone: a tiny shunt removes the singularity.
            shunt = 1e-9 * max(abs(matrix).max(), 1) * sparse.eye_array(matrix.shape[0])
            self.factors = splu(sparse.csc_array(matrix + shunt), **SYMMETRIC)
        self._triangles = [
            (factor.indptr, factor.indices, factor.data, factor.diagonal())
            for factor in (self.factors.L, self.factors.U)
        ]

    def blocks(self, sides: sparse.sparray) -> Iterator[tuple[int, Floats]]:
        """The first column and the dense solution of each block of columns of `sides`."""
        sides = sparse.csc_array(sparse.csr_array(sides)[np.argsort(self.factors.perm_r)])
        for first in range(0, sides.shape[1], BLOCK):
            block = sides[:, first : first + BLOCK].toarray(order="C")
            _substitute(*self._triangles[0], block, True)
            _substitute(*self._triangles[1], block, False)
            yield first, block[self.factors.perm_c]


@kernel
def _substitute(
    starts: Indices, rows: Indices, values: Floats, diagonal: Floats, block: FloatMatrix, forward: bool
) -> None:
    size, width = block.shape
    for step in range(size):
        column = step if forward else size - 1 - step
        solved = block[column]
        used = False
        for side in range(width):
            solved[side] /= diagonal[column]
            used |= solved[side] != 0
        if used:
            for entry in range(starts[column], starts[column + 1]):
                if rows[entry] != column:
                    target, factor = block[rows[entry]], values[entry]
                    for side in range(width):
                        target[side] -= factor * solved[side]
