"""Where a printed label covers nothing. On the screen, static/labels.js does the same after each zoom."""

import numpy as np

# Above, right, below, left, and then the corners.
SIDES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
SMALLEST_MARK = 5  # pixels; a label may cover a smaller one, as it may a line


class Ground:
    """What has been drawn so far, in pixels from the lower left corner."""

    def __init__(self, size: np.ndarray) -> None:
        self._marks = np.zeros(size.astype(int) + 1, dtype=bool)
        self._lines = np.zeros_like(self._marks)

    def take_marks(self, places: np.ndarray, sizes: np.ndarray) -> None:
        for place, size in zip(places, sizes, strict=True):
            layer = self._marks if size >= SMALLEST_MARK else self._lines
            layer[_cells(place, np.array([size, size]))] = True

    def take_lines(self, places: np.ndarray) -> None:
        """A polyline with gaps."""
        along = np.linspace(0, 1, 40)[:, None, None]
        dots = (places[:-1] + along * np.diff(places, axis=0)).reshape(-1, 2)
        is_inside = ((dots >= 0) & (dots < self._lines.shape)).all(axis=1)
        self._lines[tuple(dots[is_inside].astype(int).T)] = True

    def pin(self, anchor: np.ndarray, extent: np.ndarray) -> np.ndarray | None:
        """The anchor itself, unless a box there would cover a mark."""
        if self._marks[_cells(anchor, extent)].any():
            return None
        self._marks[_cells(anchor, extent + 2)] = True
        return anchor

    def place(
        self, anchor: np.ndarray, extent: np.ndarray, reach: float, rivals: np.ndarray, must: bool
    ) -> np.ndarray | None:
        """The middle of the box that covers least.

        Unless it `must` have one, it has none if each covers a mark, or is nearer to one of the `rivals`.
        """
        gaps = np.arange(2, int(reach) + 1, 2).repeat(len(SIDES))
        sides = np.resize(SIDES, (len(gaps), 2))
        middles = anchor + sides * ((gaps / np.hypot(*sides.T))[:, None] + extent / 2)
        if must:
            middles, gaps = np.vstack([anchor, middles]), np.r_[0, gaps]
        outside = np.maximum(np.abs(middles[:, None] - rivals) - extent / 2, 0)
        is_allowed = must | ~(np.linalg.norm(outside, axis=2) < gaps[:, None] - 0.5).any(axis=1)
        is_allowed &= ((middles >= extent / 2) & (middles + extent / 2 <= self._marks.shape)).all(axis=1)
        best, least = None, np.inf
        for middle, gap in zip(middles[is_allowed], gaps[is_allowed], strict=True):
            if gap >= least:
                break
            cells = _cells(middle, extent)
            marks = np.count_nonzero(self._marks[cells])
            cost = 10 * marks + np.count_nonzero(self._lines[cells]) + gap
            if (must or not marks) and cost < least:
                best, least = middle, cost
        if best is not None:
            self._marks[_cells(best, extent + 2)] = True
        return best


def _cells(middle: np.ndarray, extent: np.ndarray) -> tuple[slice, ...]:
    (x, y), (width, height) = middle.tolist(), extent.tolist()
    return _span(x, width), _span(y, height)


def _span(middle: float, length: float) -> slice:
    return slice(int(max(middle - length / 2, 0)), int(max(middle + length / 2, 0)) + 1)
