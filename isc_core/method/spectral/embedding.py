"""Eigenvectors of the normalised Laplacian, Lsym = w^-½ (diag(A·1) − A) w^-½, and points on the sphere.

They relax the least normalised cut: equations (1), (5) and (6).
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ...support.arrays import Floats
from ...support.solves import SYMMETRIC

DENSE_UP_TO = 200  # vertices; below, a dense solve is quicker than setting up a sparse one
# A bus or line without flow gets this share of the mean, so that Lsym is defined and connected.
FLOOR = 1e-4


def floored(values: Floats) -> Floats:
    mean = values.mean() if len(values) else 0
    return np.maximum(values, FLOOR * mean if mean > 0 else 1.0)


def eigenpairs(weights: sparse.csr_array, volume: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` smallest eigenvalues and their eigenvectors, each with its largest entry positive."""
    size = len(volume)
    volume = floored(volume)
    count = min(count, size)
    root = np.sqrt(volume)
    degree = weights.sum(axis=1)
    if size <= max(DENSE_UP_TO, 3 * count):
        laplacian = (np.diag(degree) - weights.toarray()) / np.outer(root, root)
        values, vectors = linalg.eigh(laplacian, subset_by_index=(0, count - 1), check_finite=False)
    else:
        # Shifting just below zero turns the smallest eigenvalues into the largest and best separated.
        shift = 1e-5 * np.median(floored(degree) / volume)
        shifted = sparse.csc_array(sparse.diags_array(degree + shift * volume) - weights)
        factors = splu(shifted, **SYMMETRIC | {"diag_pivot_thresh": 0})
        inverse = LinearOperator((size, size), lambda x: root * factors.solve(root * x), dtype=float)
        start = np.random.default_rng(0).uniform(0.5, 1.5, size)
        values, vectors = eigsh(inverse, count, v0=start, ncv=max(2 * count + 1, 10), tol=1e-7, rng=0)
        values = 1 / values[::-1] - shift
        vectors = vectors[:, ::-1]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    return np.maximum(values, 0), vectors * signs


def on_sphere(vectors: Floats) -> Floats:
    """Section 4: each row of U is scaled to length 1."""
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.ascontiguousarray(vectors / np.maximum(norms, 1e-300))
