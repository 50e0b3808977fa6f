"""A first plan at once: the special cases that can be solved outright, and a few fresh starts."""

from collections.abc import Iterator

from ..problem.conflicts import advice
from ..problem.problem import Problem
from ..support.arrays import Ints, renumber
from ..support.errors import NoValidPlan
from .aggregate import Aggregate
from .enumeration import MAX_VERTICES, enumerate_best
from .groups import minimum_cuts
from .refinement import Candidate, Refiner

# One for each core of a small machine, so that the first plan takes one cycle's time.
FIRST_CYCLES = 2


def quick_start(refiner: Refiner) -> Candidate | None:
    for labels, origin in _exact_starts(refiner.problem, refiner):
        refiner.adopt(labels, origin)
    refiner.restart(FIRST_CYCLES)
    return refiner.best


def _exact_starts(problem: Problem, refiner: Refiner) -> Iterator[tuple[Ints, str]]:
    """Valid bus labels, each with its origin. Raises if it proves that there are none."""
    graph = refiner.graph
    if graph.size < problem.k or graph.volume.max() > problem.max_volume:
        raise NoValidPlan(
            "No valid plan exists: once each radial branch that cannot be an island is joined to the bus "
            f"it hangs from, what is left cannot be divided within the limits. {advice(problem)}",
            proven=True,
        )
    if graph.size <= MAX_VERTICES:
        vertex = renumber(problem.vertex) if problem.graph.size <= MAX_VERTICES else refiner.vertex
        solutions = enumerate_best(Aggregate.of(problem, vertex))
        if not solutions:
            raise NoValidPlan(f"No valid plan exists: every possible one was tried. {advice(problem)}", proven=True)
        for labels in solutions:
            yield labels[vertex], "enumeration of the whole grid"
    if problem.k == len(problem.settings.groups) == 2:
        for labels in minimum_cuts(problem.graph):
            if not problem.violations(labels[problem.vertex]):
                yield labels[problem.vertex], "the minimum cut between the groups"
