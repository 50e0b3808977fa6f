"""When a search has converged: F has stopped falling for long enough."""

import math

from ..problem import Options, Score

# A fall in F by less than this share is no gain.
GAIN = 0.002
# Shares of the search's usual length: the fresh starts at first, and the wait for the next gain.
FRESH = PATIENCE = 0.1875
# Both grow, up to this many times, with more islands than four or more weight on C or S than on D.
HARDEST = 3
# The wait grows by `PATIENCE` for each such share that F has fallen since the fresh starts: good plans are rare.
ROUGH = 0.05
LONGEST = 4  # times the usual length
# A search of low effort is too short to tell, and so runs its usual length.
FEWEST_CYCLES = 64


def hardness_of(options: Options) -> float:
    for_c, for_d, for_s = options.weights
    return min(max(1, options.k / 4, max(for_c, for_s) / (for_d or 1e-12)), HARDEST)


class Convergence:
    """`end` is the number of cycles after which the search stops, unless there is another gain."""

    def __init__(self, usual: int, hardness: float) -> None:
        self.usual = usual
        self.fresh = FRESH * usual * hardness
        self.patience = PATIENCE * usual
        self.hardness = hardness
        self.end: float = LONGEST * usual  # while nothing is valid
        self._longest = math.inf
        self._first: Score | None = None  # the best of the fresh starts
        self._last: Score | None = None  # at the last gain

    def note(self, done: int, best: Score, scale: float) -> None:
        """`best` is the best valid solution's after `done` cycles, and `scale` the size of F."""
        size = max(abs(best.F), 1e-3 * scale)
        last = self._last
        if self._first is None or done <= self.fresh:
            self._first, self._longest = best, done + LONGEST * self.usual
        elif last and GAIN * size > last.F - best.F and best.S_protected >= (1 - GAIN) * last.S_protected:
            return
        self._last = best
        wait = self.patience * (self.hardness + abs(self._first.F - best.F) / (ROUGH * size))
        self.end = min(max(done + wait, min(self.usual, FEWEST_CYCLES)), self._longest)
