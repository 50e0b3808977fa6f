"""Internal: array types, and the small graph operations that several steps share."""

import hashlib
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .kernels import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
# A kernel takes the above as vectors. Any other array of its states its element and its dimensions.
FloatMatrix = Annotated[Floats, float, 2]
Indices = Annotated[Any, np.int32, 1]
Unsigned = Annotated[Any, np.uint32, 1]  # as indices they are quicker, since none can count from the end


def symmetric(size: int, from_bus: Ints, to_bus: Ints, weights: Floats) -> sparse.csr_array:
    """Each weight in both (from, to) and (to, from). Parallel edges add; zero weights stay edges."""
    apart = from_bus != to_bus
    from_bus, to_bus, weights = from_bus[apart], to_bus[apart], weights[apart]
    ends = (np.concatenate([from_bus, to_bus]), np.concatenate([to_bus, from_bus]))
    return sparse.csr_array((np.concatenate([weights, weights]), ends), shape=(size, size))


def entries(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows, matrix.indices.astype(np.int64), matrix.data


def csr_parts(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Row starts, columns and values, always in the one set of types that kernels are compiled for."""
    return (matrix.indptr.astype(np.int64, copy=False), matrix.indices.astype(np.int64, copy=False), matrix.data)


def digest(values: NDArray[Any]) -> bytes:
    """An array as a cache key."""
    return hashlib.blake2b(values.tobytes(), digest_size=16).digest()


def contract(matrix: sparse.csr_array, labels: Ints, size: int | None = None) -> sparse.csr_array:
    """The graph between the labelled sets, without the edges inside them."""
    size = int(labels.max()) + 1 if size is None else size
    rows, columns, weights = entries(matrix)
    rows, columns = labels[rows], labels[columns]
    apart = rows != columns
    return sparse.csr_array((weights[apart], (rows[apart], columns[apart])), shape=(size, size))


def components(size: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """Labels in order of first appearance. SciPy takes longer to set this up than a small graph takes here."""
    return _components(int(size), np.array(from_bus, np.int64), np.array(to_bus, np.int64))


@kernel
def _components(size: int, from_bus: Ints, to_bus: Ints) -> Ints:
    root = np.arange(size)
    for branch in range(len(from_bus)):
        one, other = from_bus[branch], to_bus[branch]
        while root[one] != root[other]:  # Rem's union of two trees
            if root[one] < root[other]:
                one, other = other, one
            root[one], one = root[other], root[one]
    label = np.empty(size, np.int64)
    count = 0
    for bus in range(size):
        label[bus] = count if root[bus] == bus else label[root[bus]]
        count += root[bus] == bus
    return label


def renumber(labels: Ints) -> Ints:
    """Labels 0, 1, … in order of first appearance, so that equal partitions are equal arrays."""
    return pd.factorize(labels)[0].astype(np.int64, copy=False)


@kernel
def row_totals(labels: Ints, table: FloatMatrix) -> FloatMatrix:
    """For each label, the sum of its rows."""
    count = 0
    for label in labels:
        count = max(count, label + 1)
    sums = np.zeros((count, table.shape[1]))
    for row, label in enumerate(labels):
        for column in range(table.shape[1]):
            sums[label, column] += table[row, column]
    return sums


def totals(labels: Ints, values: NDArray[Any], size: int = 0) -> Floats:
    return np.bincount(labels, weights=values, minlength=size).astype(np.float64, copy=False)
