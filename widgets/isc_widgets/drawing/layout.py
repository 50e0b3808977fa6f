"""Where each bus is drawn: at the file's coordinates, else by pivot MDS and sparse stress majorisation."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import spsolve

from isc_core import Grid

# Up to this size every bus is a pivot, which is full stress majorisation.
ALL_PIVOTS_UP_TO = 320
# Beyond it, enough to hold the overall shape, in a second or so at 10,000 buses.
PIVOTS = 64


def positions(grid: Grid) -> np.ndarray:
    """A row (x, y) for each row of the bus table. Tripped lines count, so that a trip moves nothing."""
    ends = grid.branches[["from_bus", "to_bus"]].to_numpy(np.int64)
    return _place(ends.tobytes(), grid.buses[["x", "y"]].to_numpy(float).tobytes())


@lru_cache(8)
def _place(packed_ends: bytes, packed_places: bytes) -> np.ndarray:
    """The arguments are bytes so that they can be the cache's key."""
    ends = np.frombuffer(packed_ends, np.int64).reshape(-1, 2)
    given = np.frombuffer(packed_places).reshape(-1, 2)
    size = len(given)
    ends = ends[ends[:, 0] != ends[:, 1]]
    lines = sparse.csr_array((np.ones(ends.size), (ends.ravel(), ends[:, ::-1].ravel())), shape=(size, size))
    lines.data[:] = 1
    part = connected_components(lines)[1]
    known = np.isfinite(given).all(axis=1)
    places = np.full((size, 2), np.nan)
    if known.mean() > 0.3 and np.ptp(given[known], axis=0).max() > 0:
        # A bus without coordinates goes to the mean of its neighbours.
        places[known] = given[known]
        free = np.flatnonzero(~known & np.isin(part, part[known]))
        if len(free):
            laplacian = sparse.csr_array(sparse.diags_array(lines.sum(axis=1)) - lines)
            places[free] = spsolve(laplacian[free][:, free].tocsc(), lines[free][:, known] @ given[known])

    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    waiting = sorted((rows for rows in members if np.isnan(places[rows[0], 0])), key=len, reverse=True)
    if np.isnan(places).all():
        rows = waiting.pop(0)
        places[rows] = _stress_layout(lines[rows][:, rows])
    # The other parts go in rows underneath, at the density of the first.
    low, extent = np.nanmin(places, axis=0), np.nanmax(places, axis=0) - np.nanmin(places, axis=0)
    step = max(extent.max(), 1) / np.sqrt(np.isfinite(places[:, 0]).sum())
    x, top, bottom = low[0], low[1] - step, low[1] - step
    for rows in waiting:
        shape = _stress_layout(lines[rows][:, rows]) if len(rows) > 1 else np.zeros((1, 2))
        shape = (shape - shape.min(axis=0)) * step * np.sqrt(len(rows) - 1) / max(np.ptp(shape, axis=0).max(), 1e-9)
        if x > low[0] + max(extent.max(), 8 * step):
            x, top = low[0], bottom - step
        places[rows] = shape * [1, -1] + [x, top]
        x, bottom = places[rows, 0].max() + step, min(bottom, places[rows, 1].min())
    return places


def _stress_layout(lines: sparse.csr_array) -> np.ndarray:
    size = lines.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)]).astype(float)
    tails, heads = lines.nonzero()
    # Lines between busy buses are drawn longer, which opens up the knots.
    degree = np.diff(lines.indptr)
    lengths = (degree[tails] + degree[heads]) ** 0.35
    graph = sparse.csr_array((lengths, lines.indices, lines.indptr), shape=lines.shape)

    if size <= ALL_PIVOTS_UP_TO:
        pivots, far = np.arange(size), dijkstra(graph)
    else:
        chosen, rows, nearest = [0], [], np.full(size, np.inf)
        for _ in range(PIVOTS):
            rows.append(dijkstra(graph, indices=chosen[-1]))
            nearest = np.minimum(nearest, rows[-1])
            chosen.append(int(np.argmax(nearest)))
        pivots, far = np.array(chosen[:-1]), np.column_stack(rows)

    squares = far**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    # As complex numbers, with a nudge that parts the buses that MDS cannot tell apart.
    points = axes[:, 1] + 1j * axes[:, 0]
    points *= far.mean() / np.abs(points[:, None] - points[pivots]).mean()
    points = (points + 0.3 * np.exp(2j * np.pi * np.random.default_rng(0).random(size))).astype(np.complex64)

    # A pivot stands for the buses around it.
    stands_for = np.bincount(far.argmin(axis=1), minlength=len(pivots)) ** 0.8
    pull = np.divide(stands_for, squares, out=np.zeros_like(far), where=far > 0).astype(np.float32)
    push, total = (pull * far).astype(np.float32), pull.sum(axis=1) + np.bincount(tails, lengths**-2.0)
    for _ in range(300 if size <= ALL_PIVOTS_UP_TO else 80):
        apart, along = points[:, None] - points[pivots], points[tails] - points[heads]
        by_line = (points[heads] + lengths * along / (np.abs(along) + 1e-6)) / lengths**2
        wanted = pull @ points[pivots] + (apart * (push / (np.abs(apart) + np.float32(1e-6)))).sum(axis=1)
        wanted += np.bincount(tails, by_line.real) + 1j * np.bincount(tails, by_line.imag)
        points = (0.1 * points + 0.9 * wanted / total).astype(np.complex64)

    # The long axis lies across the screen.
    points = points - points.mean()
    points = points * np.exp(-0.5j * np.angle((points**2).sum()))
    if size <= ALL_PIVOTS_UP_TO:
        points = _parted(points, 0.75 * float(np.median(lengths)))
    return np.column_stack([points.real, points.imag]).astype(float)


def _parted(points: np.ndarray, least: float) -> np.ndarray:
    """Push apart the buses that would cover each other's marks and numbers."""
    for _ in range(60):
        apart = points[:, None] - points
        points = points + 0.3 * (apart / (np.abs(apart) + 1e-6) * np.maximum(least - np.abs(apart), 0)).sum(axis=1)
    return points
