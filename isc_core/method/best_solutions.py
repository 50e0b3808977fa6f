"""What a search has found so far, and the reports of its progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from scipy.sparse.linalg import ArpackError

from ..support.arrays import Ints
from ..support.progress import Monitor
from .aggregation.aggregate import Aggregate
from .problem import Problem, Solution, StrategyFailed, rank_of
from .refinement.population import Candidate
from .refinement.refiner import Refiner
from .spectral.clustering import Spectrum

FINALISTS = 5
# About the share of a search's time that has passed when refinement starts.
BEFORE_REFINEMENT = 0.3


@dataclass
class Run:
    """One strategy, through the three steps. What it did not reach is None, and `failure` then says why."""

    name: str
    seconds: float = 0.0  # for steps 1 and 2
    failure: str = ""
    spectrum: Spectrum | None = None
    fine: Ints | None = None
    aggregate: Aggregate | None = None
    greedy: Solution | None = None
    records: tuple[Ints, ...] = ()  # the labels that the exact solver passed through
    exact: Solution | None = None
    refined: Solution | None = None


@contextmanager
def recording(name: str) -> Iterator[Run]:
    """A strategy that fails keeps what it reached."""
    run = Run(name)
    started = time.perf_counter()
    try:
        yield run
    except StrategyFailed as failure:
        run.failure = str(failure)
    except ArpackError:
        run.failure = "its eigenvectors did not converge"
    run.seconds = time.perf_counter() - started


class BestSolutions:
    """The monitor is given each `Solution` that is better than all before."""

    def __init__(self, problem: Problem, refiner: Refiner | None, monitor: Monitor) -> None:
        self.problem = problem
        self.refiner = refiner
        self.monitor = monitor
        self.best: Solution | None = None
        self._runs: dict[str, Run] = {}

    @property
    def runs(self) -> dict[str, Run]:
        """In the paper's order, whichever ended first."""
        return {name: self._runs[name] for name in self.problem.options.strategies if name in self._runs}

    def add_first(self, candidate: Candidate | None) -> None:
        self._offer("First plan", 0.02, self._solution(candidate))

    def add_run(self, run: Run) -> None:
        self._runs[run.name] = run
        done = len(self._runs) / len(self.problem.options.strategies)
        self._offer(f"Strategy {run.name}", done * (BEFORE_REFINEMENT if self.refiner else 1), run.exact)

    def add_refined(self, name: str, candidate: Candidate) -> None:
        self._runs[name].refined = self._solution(candidate)

    def add_generation(self, done: float, candidate: Candidate | None) -> None:
        # Checking a candidate on the full graph is wasted on one that cannot lead.
        if candidate and self.best and rank_of(candidate.score, candidate.bias) >= self.best.rank:
            candidate = None
        self._offer("Refining", BEFORE_REFINEMENT + (1 - BEFORE_REFINEMENT) * done, self._solution(candidate))

    def finalists(self, count: int = FINALISTS) -> list[Solution]:
        """The best few that differ. Beyond the population's, they may differ only a little."""
        candidates = self.refiner.population[:count] if self.refiner else []
        if self.refiner and count > max(len(candidates), FINALISTS):
            candidates += sorted(self.refiner.population.passed, key=lambda each: each.rank)[: count - len(candidates)]
        found = [self.best, *map(self._solution, candidates), *(run.exact for run in self.runs.values())]
        distinct = {each.labels.tobytes(): each for each in reversed(found) if each}
        return sorted(distinct.values(), key=lambda each: (each.rank, each is not self.best))[:count]

    def _solution(self, candidate: Candidate | None) -> Solution | None:
        if candidate is None or self.refiner is None:
            return None
        return Solution.if_valid(self.problem, self.refiner.full_labels(candidate), candidate.origin, candidate.score)

    def _offer(self, stage: str, fraction: float, solution: Solution | None) -> None:
        if solution and (self.best is None or solution.rank < self.best.rank):
            self.best = solution
            self.monitor.report(stage, fraction, solution)
        else:
            self.monitor.report(stage, fraction)
