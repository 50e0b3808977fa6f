"""The few good and unlike solutions that refinement works on."""

from dataclasses import dataclass

from ...support.arrays import Floats, Ints, digest, totals
from ..problem import Score, rank_of

# Room for the strategies' seven solutions and some fresh ones, and few enough that each is worked on often.
SIZE = 12
# Solutions that differ in less than this share of the volume compete for one place.
ALIKE = 0.03


@dataclass(frozen=True, eq=False)
class Candidate:
    labels: Ints  # of the vertices of the reduced graph; group g is island g
    breach: float  # how far the limits are broken; 0 when valid
    score: Score
    origin: str
    bias: float = 0.0  # what the search's cut penalties add to F
    positions: Floats | None = None  # of the annealing parameters that made it, each in its range

    @property
    def cost(self) -> float:
        return self.score.F + self.bias

    @property
    def rank(self) -> tuple[float, ...]:
        return self.breach, *rank_of(self.score, self.bias)


class Population(list[Candidate]):
    """Best first. `passed` has every distinct valid solution that was ever offered."""

    def __init__(self, k: int, shares: Floats, alike: float = ALIKE) -> None:
        self.k = k
        self.alike = alike
        self.shares = shares
        self.passed: list[Candidate] = []
        self._met: set[bytes] = set()

    def admit(self, candidate: Candidate) -> None:
        """A solution competes with those that are nearly the same first, which keeps the population varied."""
        key = digest(candidate.labels)
        if key in self._met:
            return
        self._met.add(key)
        if not candidate.breach:
            self.passed.append(candidate)
        if len(self) >= SIZE and candidate.rank >= self[-1].rank:
            return
        alike = [other for other in self if self._difference(candidate.labels, other.labels) < self.alike]
        if all(candidate.rank < other.rank for other in alike):
            others = [other for other in self if other not in alike]
            self[:] = sorted([*others, candidate], key=lambda each: each.rank)[:SIZE]

    def has_room(self, labels: Ints, cost: float) -> bool:
        """Whether a valid solution that costs no less than this could be admitted."""
        better = [other for other in self if not (other.breach or other.score.S_protected) and other.cost < cost]
        return len(better) < SIZE and all(self._difference(labels, other.labels) >= self.alike for other in better)

    def _difference(self, one: Ints, other: Ints) -> float:
        """The share of the volume that lies outside each island's closest match."""
        k = self.k
        overlap = totals(one * k + other, self.shares, k * k).reshape(k, k)
        return 1 - min(overlap.max(axis=0).sum(), overlap.max(axis=1).sum())
