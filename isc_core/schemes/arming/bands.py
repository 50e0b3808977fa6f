"""The best few bands of a reading, when each step's cost in each state is known."""

import numpy as np

from ...support.arrays import FloatMatrix, Floats, Ints

MOST_BANDS = 6
PLACES = 40  # about so many round figures are tried as edges
BAND_COST = 0.005  # of the best total, so that a band must be worth reading


def best_bands(readings: Floats, costs: FloatMatrix) -> tuple[Floats, Ints]:
    """Edges, and each band's step. The steps rise with the reading, and the sum of the states' costs is least."""
    edges = _round_figures(readings.min(), readings.max())
    places, place = np.unique(np.searchsorted(edges, readings, side="right"), return_inverse=True)
    by_place = np.zeros((len(places), costs.shape[1]))
    np.add.at(by_place, place, costs)

    # By dynamic programming. For each place, count of bands and last step: the least cost so far.
    least = np.full((len(places), MOST_BANDS, costs.shape[1]), np.inf)
    least[0, 0] = by_place[0]
    for here in range(1, len(places)):
        least[here] = least[here - 1]
        from_lower_step = np.minimum.accumulate(least[here - 1, :-1, :-1], axis=1)
        least[here, 1:, 1:] = np.minimum(least[here, 1:, 1:], from_lower_step)
        least[here] += by_place[here]

    priced = least[-1] + (BAND_COST * least[-1].min() + 1e-9) * np.arange(MOST_BANDS)[:, None]
    band, step = map(int, np.unravel_index(np.argmin(priced), priced.shape))
    chosen, steps = [], [step]
    for here in range(len(places) - 1, 0, -1):
        before = least[here - 1]
        if band and before[band - 1, :step].min() < before[band, step]:
            band, step = band - 1, int(np.argmin(before[band - 1, :step]))
            # Midway between the nearest states on either side.
            chosen.append(edges[(places[here - 1] + places[here] - 1) // 2])
            steps.append(step)
    return np.array(chosen[::-1]), np.array(steps[::-1])


def _round_figures(low: float, high: float) -> Floats:
    rough = max(high - low, 1e-3) / PLACES
    power = 10 ** np.floor(np.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    return (np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step).round(9) + 0
