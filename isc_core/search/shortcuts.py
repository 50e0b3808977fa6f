"""The special cases that can be solved outright, as starts for refinement."""

from collections.abc import Iterator

from ..arrays import Ints, renumber
from ..conflicts import advice
from ..errors import NoValidPlan
from ..problem import Problem
from .aggregate import Aggregate
from .enumeration import MAX_VERTICES, enumerate_best
from .groups import minimum_cuts
from .refinement import Refiner


def exact_starts(problem: Problem, refiner: Refiner) -> Iterator[tuple[Ints, str]]:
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
