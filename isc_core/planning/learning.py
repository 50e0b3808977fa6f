"""Other good boundaries, in the light of those that were tried. The checked search and arming both draw on it.

F sees neither inertia nor reactive power. So the opened lines nearest to any trouble get a cut penalty as large as it
was, and the search runs again with those penalties.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..method.problem import Score
from ..method.refinement.population import Candidate
from ..method.refinement.refiner import Refiner
from ..method.spectral.paths import nearest
from ..support.arrays import Floats, Ints, csr_parts, digest, symmetric, totals
from ..support.progress import Monitor
from .problem.grid_problem import GridProblem

SPREAD = 0.2
CYCLES, STARTS = 48, 8
# Of each so many boundaries that are given out, one comes from a new search.
SEARCH_EVERY = 3
CULPRITS = 3
SEARCHES = 6  # for one boundary, before it gives up

Affordable = Callable[[Score], bool]


class Learner:
    """`first` is the finished search whose solutions it starts from. If `varied`, it skips those much alike."""

    def __init__(self, problem: GridProblem, first: Refiner, monitor: Monitor, varied: bool = False) -> None:
        self.problem, self.first, self.monitor, self.varied = problem, first, monitor.silent(), varied
        self.known = self._solutions(first)
        self._penalties: list[Floats] = []  # for each boundary tried; NaN for the branches that it leaves closed
        self._turn = 0
        self._tried: set[bytes] = set()
        self._failed_islands: set[bytes] = set()
        self._random = np.random.default_rng(problem.settings.seed)

    def learn(self, labels: Ints, trouble: Floats, failed_islands: Ints) -> None:
        """`trouble` is by bus, in the units of F. An island that failed would fail in any other plan too."""
        self._tried.add(digest(labels))
        self._failed_islands |= {digest(labels == island) for island in failed_islands}
        network = self.problem.network
        is_opened = labels[network.from_bus] != labels[network.to_bus]
        # A little goes to all of a troubled island's border.
        trouble = trouble + SPREAD * (totals(labels, trouble) / np.bincount(labels))[labels]
        self._penalties.append(np.where(is_opened, self._on_nearest_lines(labels, trouble), np.nan))

    def next(self, is_cheap: Affordable) -> Ints | None:
        """The untried boundary that promises most, of those that are cheap enough."""
        is_due = len(self._penalties) % SEARCH_EVERY == 0
        for _ in range(SEARCHES):
            self._turn += 1
            refiner = self.first.with_penalties(self.problem.cut_penalties(self._summed_up()), self._turn, self.monitor)
            if is_due:
                for each in self._by_promise(refiner, lambda _: True)[:STARTS]:
                    refiner.adopt(self.first.full_labels(each), each.origin, each.score)
                refiner.run(CYCLES * self.problem.settings.effort * (1 if self.first.is_large else 2))
                self.known += self._solutions(refiner)
            if (found := next(self._untried(refiner, is_cheap), None)) is not None:
                return found
            is_due = True
        return None

    def cheapest(self, is_cheap: Affordable) -> Ints | None:
        """The same by F alone, since a penalty is only a guess."""
        return next(self._untried(self.first, is_cheap), None)

    def _solutions(self, refiner: Refiner) -> list[Candidate]:
        return [each for each in (refiner.population if self.varied else refiner.population.passed) if not each.breach]

    def _by_promise(self, refiner: Refiner, is_cheap: Affordable) -> list[Candidate]:
        cheap = (each for each in self.known if is_cheap(each.score))
        return sorted(
            cheap, key=lambda each: (round(each.score.S_protected, 4), each.score.F + refiner.bias(each.labels))
        )

    def _untried(self, refiner: Refiner, is_cheap: Affordable) -> Iterator[Ints]:
        for each in self._by_promise(refiner, is_cheap):
            labels = self.problem.numbered(self.first.full_labels(each))
            islands = {digest(labels == island) for island in range(self.problem.k)}
            if (
                digest(labels) not in self._tried
                and not islands & self._failed_islands
                and not self.problem.violations(labels)
            ):
                yield labels

    def _summed_up(self) -> Floats:
        """Which line is to blame is a guess, so three readings take turns: the sum, the mean, a few lines alone."""
        blames = np.ma.masked_invalid(self._penalties)
        penalties = (blames.mean(axis=0) if self._turn % 3 == 1 else blames.sum(axis=0)).filled(0)
        if self._turn % 3 != 2 or not penalties.any():
            return penalties
        chances = np.sqrt(penalties) / np.sqrt(penalties).sum()
        culprits = self._random.choice(len(penalties), self._random.integers(1, CULPRITS + 1), p=chances)
        is_culprit = np.isin(np.arange(len(penalties)), culprits)
        return np.where(is_culprit, abs(self.first.population[0].score.F), 0.0)

    def _on_nearest_lines(self, labels: Ints, trouble: Floats) -> Floats:
        """Each bus's trouble goes to the border bus of its island that is nearest, and to that one's opened lines."""
        network, opened = self.problem.network, self.problem.opened(labels)
        inside = np.flatnonzero(labels[network.from_bus] == labels[network.to_bus])
        admittances = np.abs(network.two_ports[1][inside])
        starts, heads, strengths = csr_parts(
            symmetric(network.size, network.from_bus[inside], network.to_bus[inside], admittances)
        )
        ends = np.concatenate([network.from_bus[opened], network.to_bus[opened]])
        border = nearest(starts, heads, 1 / strengths, np.unique(ends))
        carried = np.tile(np.abs(network.end_powers(network.voltage)[0][opened]) + 1e-3, 2)
        share = carried / totals(ends, carried)[ends]
        at_border = totals(border[border >= 0], trouble[border >= 0], network.size)
        return totals(np.tile(opened, 2), at_border[ends] * share, len(network.from_bus))
