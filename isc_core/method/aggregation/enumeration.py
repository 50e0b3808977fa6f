"""The optimum of problem (11) on a small graph, by listing every possible island and covering the graph with K.

F adds up over islands, and a graph of 20 vertices has only thousands of connected sets under W.
A set of vertices is a bit mask.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Bools, FloatMatrix, Floats, Ints
from ...support.kernels import inner, kernel, part
from ..graph import Graph
from ..maxflow import unserved
from ..problem import PROTECTED, REST, rank_of
from ..shedding import estimate
from .aggregate import Aggregate

MAX_VERTICES = 20  # the paper's K_max
RECORDS_KEPT = 8  # near-best solutions, which the Pareto front takes as candidates
MEMORY_SLOTS = 131_071  # a prime, so that masks spread over the slots
# A set's totals are those of its lower vertices plus those of its upper ones, each looked up in a table.
HALF = MAX_VERTICES // 2


class Costs(NamedTuple):
    """All that it takes to price a set of vertices as an island."""

    weights: FloatMatrix  # A
    need: FloatMatrix
    chances: Floats
    lower: FloatMatrix  # for each set of the lower vertices: the totals of `Balance.columns`, and then the volume
    upper: FloatMatrix
    for_s: float
    a: float
    b: float
    starts: Ints
    to_bus: Ints
    twins: Ints
    capacity: Floats


class Islands(NamedTuple):
    """The valid ones, in order of their lowest vertex, and then of their bound."""

    masks: Ints
    bounds: Floats  # the cost with S_ED, which is no more than with S_MF
    costs: Floats  # NaN until needed, as a maximum flow is left for the sets that survive pruning
    firsts: Ints  # where those of each lowest vertex start


def enumerate_best(aggregate: Aggregate) -> list[Ints]:
    """The optimal labels, then the records that the search broke on its way. Empty if no solution is valid."""
    problem = aggregate.problem
    costs = _costs_of(aggregate)
    islands = _valid_islands(aggregate, costs)
    if not len(islands.masks):
        return []
    is_subadditive = bool(aggregate.weights.min() >= 0)
    records = _cover(problem.k, islands, costs, problem.min_volume, problem.max_volume, is_subadditive)
    bits = 1 << np.arange(aggregate.graph.size)
    return [np.argmax((masks[:, None] & bits) != 0, axis=0) for masks in records if masks.any()]


def enumerate_protecting(aggregate: Aggregate) -> list[Ints]:
    """The same for a problem that protects. Each island is scored in full until its bounds rule out the others."""
    problem, graph = aggregate.problem, aggregate.graph
    islands = _valid_islands(aggregate, _costs_of(aggregate))
    members = (islands.masks[:, None] >> np.arange(graph.size)) & 1 == 1
    is_candidate = members[:, graph.group == PROTECTED].all(axis=1) & ~members.all(axis=1)
    members = members[is_candidate]
    # The rest has the same cut as the island.
    costs = islands.bounds[is_candidate] + ((members @ aggregate.weights) * ~members).sum(axis=1)
    essential = problem.essential.balance.merged(aggregate.vertex)
    lacking = np.clip(members @ essential.need, 0, essential.load.sum(axis=0)) @ essential.chances

    records: list[Ints] = []
    best = (np.inf, np.inf, np.inf)
    for index in np.lexsort((costs, lacking.round(4))):
        if (lacking[index].round(4), costs[index] - 1e-9) > best[:2]:
            break
        labels = np.where(members[index], PROTECTED, REST)
        if (rank := rank_of(problem.score(labels[aggregate.vertex]))) < best:
            best, records = rank, [labels, *records]
    return records[:RECORDS_KEPT]


def _costs_of(aggregate: Aggregate) -> Costs:
    graph = aggregate.graph
    options = aggregate.problem.options
    columns = np.column_stack([graph.balance.columns(), graph.volume])
    lower = _subset_totals(columns[:HALF])
    upper = _subset_totals(columns[HALF:])
    _, _, for_s = options.weights
    a, b = options.regression
    pricing = float(for_s), float(a), float(b)
    balance = graph.balance
    return Costs(
        aggregate.weights, balance.need, balance.chances, lower, upper, *pricing, *graph.arcs, graph.capacity.data
    )


def _subset_totals(rows: FloatMatrix) -> FloatMatrix:
    table = np.zeros((1, rows.shape[1]))
    for row in rows:
        table = np.vstack([table, table + row])
    return table


def _valid_islands(aggregate: Aggregate, costs: Costs) -> Islands:
    problem, graph = aggregate.problem, aggregate.graph
    bits = 1 << np.arange(graph.size)
    from_bus, to_bus = graph.lines
    neighbours = np.zeros(graph.size, np.int64)
    np.bitwise_or.at(neighbours, from_bus, bits[to_bus])
    masks, bounds = _connected_sets(neighbours, costs, graph.volume, problem.min_volume, problem.max_volume)

    is_valid = _holds_what_it_must(graph, masks)
    masks, bounds = masks[is_valid], bounds[is_valid]
    lowest_bit = masks & -masks
    order = np.lexsort((bounds, lowest_bit))
    needs_flow = problem.options.within_ratings and graph.has_ratings and costs.for_s > 0
    known = np.full(len(order), np.nan) if needs_flow else bounds[order]
    return Islands(masks[order], bounds[order], known, np.searchsorted(lowest_bit[order], [*bits, 2 * bits[-1]]))


def _holds_what_it_must(graph: Graph, masks: Ints) -> Bools:
    """A generator, a starter, and either one whole group or no part of any."""

    def mask_of(chosen: Bools) -> int:
        return int((1 << np.flatnonzero(chosen)).sum())

    has_generator = (masks & mask_of(graph.generators > 0)) != 0
    has_starter = (masks & mask_of(graph.starters > 0)) != 0
    whole_groups = [mask_of(graph.group == group) for group in range(graph.group_count)]
    return has_generator & has_starter & np.isin(masks & sum(whole_groups), [0, *whole_groups])


@kernel
def _connected_sets(neighbours: Ints, costs: Costs, volume: Floats, least: float, most: float) -> tuple[Ints, Floats]:
    """Each connected set with a volume from `least` to `most`, and the bound on its cost."""
    weights = costs.weights
    size = len(volume)
    found = [(0, 0.0)][:0]  # empty, but of a type that the compiler can tell
    for lowest in range(size):
        # A set, the vertices it may grow by, those that another branch of the search adds, its cut and its volume.
        stack = [(0, 1 << lowest, (1 << lowest) - 1, 0.0, 0.0)]
        while stack:
            members, frontier, barred, cut, held = stack.pop()
            for vertex in range(lowest, size):
                if not _has(frontier, vertex):
                    continue
                barred |= 1 << vertex
                new_volume = held + volume[vertex]
                if new_volume > most:
                    continue
                grown = members | 1 << vertex
                new_cut = cut
                for other in range(size):
                    new_cut += -weights[vertex, other] if _has(members, other) else weights[vertex, other]
                stack.append((grown, (frontier | neighbours[vertex]) & ~barred, barred, new_cut, new_volume))
                if new_volume >= least:
                    found.append((grown, new_cut))
    masks = np.empty(len(found), np.int64)
    bounds = np.empty(len(found))
    for row, (mask, cut) in enumerate(found):
        masks[row] = mask
        bounds[row] = cut + costs.for_s * _excess_shedding(mask, costs)
    return masks, bounds


@inner
def _has(mask: int, vertex: int) -> bool:
    return (mask >> vertex) & 1 == 1


@inner
def _total(mask: int, column: int, lower: FloatMatrix, upper: FloatMatrix) -> float:
    return lower[mask & ((1 << HALF) - 1), column] + upper[mask >> HALF, column]


@inner
def _cut(mask: int, weights: FloatMatrix) -> float:
    cut = 0.0
    for vertex in range(len(weights)):
        if _has(mask, vertex):
            for other in range(len(weights)):
                cut += 0.0 if _has(mask, other) else weights[vertex, other]
    return cut


@inner
def _excess_shedding(mask: int, costs: Costs) -> float:
    mean = 0.0
    for state in range(len(costs.chances)):
        excess = max(_total(mask, state, costs.lower, costs.upper), 0.0)
        mean += costs.chances[state] * _shedding(mask, costs, state, excess)
    return mean


@part
def _flow_shedding(mask: int, costs: Costs) -> float:
    mean = 0.0
    for state in range(len(costs.chances)):
        mean += costs.chances[state] * _shedding(mask, costs, state, _unserved(mask, costs, state))
    return mean


@inner
def _shedding(mask: int, costs: Costs, state: int, shortfall: float) -> float:
    lower, upper, states = costs.lower, costs.upper, len(costs.chances)
    if _total(mask, 2 * states + state, lower, upper) == 0:  # no machine runs
        shortfall = _total(mask, states + state, lower, upper)
    return estimate(shortfall, _total(mask, state, lower, upper), _total(mask, -1, lower, upper), costs.a, costs.b)


@part
def _unserved(mask: int, costs: Costs, state: int) -> float:
    labels = np.empty(len(costs.need), np.int64)
    need = np.empty(len(labels))
    for vertex in range(len(labels)):
        labels[vertex] = 0 if _has(mask, vertex) else -1
        need[vertex] = costs.need[vertex, state]
    return unserved(costs.starts, costs.to_bus, costs.twins, costs.capacity, need, labels).sum()


@kernel
def _cover(k: int, islands: Islands, costs: Costs, least: float, most: float, is_subadditive: bool) -> Ints:
    """Branch and bound: each step picks the island of the lowest vertex not yet covered. Gives rows of K masks.

    If the cost `is_subadditive`, what is left costs no less as several islands than as one.
    """
    masks, bounds, known, firsts = islands
    size = len(costs.need)
    cheapest = np.inf
    index_of = np.full(1 << size, -1, np.int32)
    for index, mask in enumerate(masks):
        index_of[mask] = index
        cheapest = min(cheapest, bounds[index])
    # The cheapest way yet seen to be left with given vertices and islands; a collision only forgets.
    seen_state = np.zeros(MEMORY_SLOTS, np.int64)
    seen_cost = np.empty(MEMORY_SLOTS)
    records = np.zeros((RECORDS_KEPT, k), np.int64)
    best = np.inf
    # For each depth: the vertices not yet covered, the cost so far, and the range of islands still to try.
    rest = np.full(k, (1 << size) - 1)
    spent = np.zeros(k)
    position = np.full(k, firsts[0])
    end = np.full(k, firsts[1])
    depth = 0
    while depth >= 0:
        index = position[depth]
        left = k - depth - 1
        if index >= end[depth] or spent[depth] + bounds[index] + left * cheapest >= best:
            depth -= 1
            continue
        position[depth] += 1

        remainder = rest[depth] & ~masks[index]
        overlaps = masks[index] & ~rest[depth]
        if overlaps or (left > 0 and not remainder) or (left == 1 and index_of[remainder] < 0):
            continue
        if not left * least <= _total(remainder, -1, costs.lower, costs.upper) <= left * most:
            continue
        ahead = left * cheapest
        if is_subadditive:
            ahead = _cut(remainder, costs.weights) + costs.for_s * _excess_shedding(remainder, costs)
        if spent[depth] + bounds[index] + ahead >= best:
            continue

        if np.isnan(known[index]):
            known[index] = _cut(masks[index], costs.weights) + costs.for_s * _flow_shedding(masks[index], costs)
        cost = spent[depth] + known[index]
        if left == 0:
            if cost < best:
                best = cost
                _record(records, masks, position)
            continue

        state = remainder * 32 + left
        slot = state % MEMORY_SLOTS
        if seen_state[slot] == state and seen_cost[slot] <= cost:
            continue
        seen_state[slot] = state
        seen_cost[slot] = cost
        depth += 1
        rest[depth] = remainder
        spent[depth] = cost
        if left == 1:  # the remainder itself is the only choice
            position[depth] = index_of[remainder]
            end[depth] = index_of[remainder] + 1
        else:
            lowest = 0
            while not _has(remainder, lowest):
                lowest += 1
            position[depth], end[depth] = firsts[lowest], firsts[lowest + 1]
    return records


@inner
def _record(records: Ints, masks: Ints, position: Ints) -> None:
    """The islands just passed become the first row."""
    for island in range(len(position)):
        for older in range(RECORDS_KEPT - 1, 0, -1):
            records[older, island] = records[older - 1, island]
        records[0, island] = masks[position[island] - 1]
