"""A first solution at once: the special cases that can be solved outright, and a few fresh starts."""

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Ints, renumber
from ..aggregation.aggregate import Aggregate
from ..aggregation.enumeration import MAX_VERTICES, enumerate_best, enumerate_protecting
from ..problem import GroupsCollide, Problem, Unsolvable
from .cycle import FREE
from .groups import minimum_cuts, skeleton
from .population import Candidate
from .refiner import Refiner, reduced
from .separation import separate

# One for each core of a small machine, so that the first solution takes one cycle's time.
FIRST_CYCLES = 2
TRIES = 4


def first_solution(refiner: Refiner) -> Candidate | None:
    for labels, origin in _exact_starts(refiner):
        refiner.adopt(labels, origin)
    refiner.run(FIRST_CYCLES, fresh=1)
    return refiner.best


def route_for_groups(problem: Problem) -> Ints | None:
    """A skeleton that keeps the groups apart, if chance finds none. Raises `GroupsCollide` if it finds none either."""
    if problem.graph.group_count < 2:
        return None
    vertex, graph = reduced(problem)
    random = np.random.default_rng(problem.options.seed)
    all_free = np.full(graph.size, FREE)
    if any(skeleton(graph, all_free, random) is not None for _ in range(TRIES)):
        return None
    found = separate(graph)
    if found.start is None:
        raise GroupsCollide([np.flatnonzero(vertex == each) for each in found.contested], found.is_impossible)
    return found.start


def _exact_starts(refiner: Refiner) -> Iterator[tuple[Ints, str]]:
    """Valid labels of the full graph, each with its origin. Raises `Unsolvable` if it proves that there are none."""
    problem, graph = refiner.problem, refiner.graph
    is_too_coarse = graph.volume.max() > problem.max_volume and not problem.options.protects
    if graph.size < problem.k or is_too_coarse:
        raise Unsolvable(
            "once each radial branch that cannot be an island is joined to the bus it hangs from, "
            "what is left cannot be divided within the limits"
        )
    if graph.size <= MAX_VERTICES:
        vertex = renumber(problem.vertex) if problem.graph.size <= MAX_VERTICES else refiner.vertex
        enumerate_all = enumerate_protecting if problem.options.protects else enumerate_best
        solutions = enumerate_all(Aggregate(problem, vertex))
        if not solutions:
            raise Unsolvable("every possible one was tried")
        for labels in solutions:
            yield labels[vertex], "enumeration of the whole grid"
    if problem.k == 2 and graph.group_count == 2:
        for labels in minimum_cuts(problem.graph):
            if not problem.violations(labels[problem.vertex]):
                yield labels[problem.vertex], "the minimum cut between the groups"
