"""The ground that each part of a grid covers on the map."""

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

CELLS = 170  # across the map
# Above a half, so that neighbouring regions stand a little apart.
OUTLINE_LEVEL = 0.56
UNSEEN_BEND = 0.1  # cells; about half a pixel


def outlines(seeds: np.ndarray, part: np.ndarray, reach: float) -> list[list[np.ndarray]]:
    """For each part, closed curves around the ground that is nearest to its seeds, out to `reach` from them all.

    Where seeds of several parts fall in one cell, the last one has it.
    """
    corner = seeds.min(axis=0) - 2 * reach
    extent = np.ptp(seeds, axis=0) + 4 * reach
    cell = extent.max() / CELLS
    owner = np.full(np.ceil(extent / cell).astype(int) + 1, -1)
    owner[tuple(np.rint((seeds - corner) / cell).astype(int).T)] = part
    distance, nearest = ndimage.distance_transform_edt(owner < 0, return_indices=True)
    is_covered = ndimage.binary_fill_holes(distance * cell <= reach)
    owner = np.where(is_covered, owner[tuple(nearest)], -1)
    curves = []
    for each in range(part.max() + 1):
        share = ndimage.gaussian_filter((owner == each).astype(float), 0.4 * reach / cell, mode="constant")
        contours = map(np.asarray, contour_generator(z=share.T).lines(OUTLINE_LEVEL))
        curves.append([corner + cell * _thinned(_thinned(_thinned(curve))) for curve in contours])
    return curves


def _thinned(curve: np.ndarray) -> np.ndarray:
    """Every other point goes, if the curve hardly bends there. A browser is slow over each one."""
    points = curve @ [1, 1j]
    step, chord = points[1:-1:2] - points[:-2:2], points[2::2] - points[:-2:2]
    is_straight = np.abs((step * chord.conj()).imag) < UNSEEN_BEND * np.abs(chord)
    return np.delete(curve, 2 * np.flatnonzero(is_straight) + 1, axis=0)
