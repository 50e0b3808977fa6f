"""Internal: settings that no plan can meet, found before any search and named."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ...method.graph import NO_GROUP
from ...method.problem import PROTECTED, SHARE_TOLERANCE, GroupsCollide
from ...support.arrays import symmetric, totals
from ...support.errors import InputError, NoValidPlan
from ...support.words import counted, listing
from .grid_problem import GridProblem
from .settings import ESTIMATES, called

MOST_NAMED = 5


def refuse_impossible(problem: GridProblem) -> None:
    _check_settings(problem)
    if problem.settings.protect:
        _check_protected(problem)
        return
    _check_closed_lines(problem)
    _check_counts(problem)
    _check_groups(problem)
    _check_heaviest_vertex(problem)


def _check_settings(problem: GridProblem) -> None:
    settings = problem.settings
    k = problem.k
    least, most = settings.shares
    if k < 2:
        raise InputError("K, the number of islands, must be at least 2.")
    if settings.shed not in ESTIMATES:
        raise InputError(
            f"The {settings.shed} model scores plans but cannot steer a search. Split with one of "
            f"{', '.join(ESTIMATES)}, then evaluate the plan or ask for the AC check."
        )
    if settings.protect:
        return
    if k * (most + SHARE_TOLERANCE) < 1:
        raise InputError(
            f"{k} islands of at most {most:.1%} each cover only {k * most:.1%} of the grid. "
            f"Raise {called('max_share')} to at least 1/K = {1 / k:.4g}, or raise K."
        )
    if k * (least - SHARE_TOLERANCE) > 1:
        raise InputError(
            f"{k} islands of at least {least:.1%} each need {k * least:.1%} of the grid. "
            f"Lower {called('min_share')} to at most 1/K = {1 / k:.4g}, or lower K."
        )
    if len(settings.groups) > k:
        raise InputError(f"{len(settings.groups)} groups each need an island of their own, but K is {k}.")


def _check_protected(problem: GridProblem) -> None:
    graph = problem.graph
    own = graph.group == PROTECTED
    if not graph.balance.load[own].any():
        raise InputError("The protected buses have no load. Protect those whose load must stay on.")
    if own.all():
        raise InputError("Every bus is protected, or tied to one that is, so there is nothing to part them from.")
    if graph.volume[own].sum() > problem.max_volume:
        raise InputError(
            f"The protected buses alone have {graph.volume[own].sum() / problem.total_volume:.1%} of the volume, "
            f"above {called('max_share')} of {problem.settings.shares[1]:.1%}."
        )


def _check_closed_lines(problem: GridProblem) -> None:
    network, group, vertex = problem.network, problem.full.group, problem.vertex
    mixed = np.flatnonzero((group != NO_GROUP) & (group != problem.graph.group[vertex]))
    if not len(mixed):
        return
    start = mixed[0]
    end = np.flatnonzero((vertex == vertex[start]) & (group == problem.graph.group[vertex[start]]))[0]
    from_bus, to_bus = problem.uncut
    _, before = breadth_first_order(symmetric(network.size, from_bus, to_bus, np.ones(len(from_bus))), end)
    path = [start]
    while path[-1] != end:
        path.append(before[path[-1]])
    numbers = network.bus.number[[bus for bus in path if not network.bus.hidden[bus]]]
    raise InputError(
        f"Bus {numbers[0]} of group {group[start] + 1} and bus {numbers[-1]} of group {group[end] + 1} must be "
        f"parted, but lines kept closed join them: {'-'.join(map(str, numbers))}."
    )


def _check_counts(problem: GridProblem) -> None:
    graph, buses, k = problem.graph, problem.full, problem.k
    for what, at_buses, at_vertices in (
        ("generator", buses.generators, graph.generators),
        ("black-start", buses.starters, graph.starters),
    ):
        count = np.count_nonzero(at_buses)
        separable = np.count_nonzero(at_vertices[graph.group == NO_GROUP])
        separable += len(np.unique(graph.group[(graph.group != NO_GROUP) & (at_vertices > 0)]))
        need = f"Each of the K = {k} islands needs a {'synchronous machine' if what == 'generator' else f'{what} bus'}"
        if count < k:
            advice = f" Lower K to {count} or less." if count > 1 else " It cannot be split."
            whole = "the piece to split" if (problem.grid.buses["piece"] > 0).any() else problem.grid.name
            tripped = listing(problem.network.bus.number[problem.tripped_starters])
            why = f" (bus {tripped} has no unit in service)" if tripped and what != "generator" else ""
            raise InputError(f"{need}, but {whole} has only {counted(count, 'bus')} with one{why}.{advice}")
        if separable < k:
            causes = {
                "the groups": problem.settings.groups,
                "the lines kept closed": problem.settings.keep_closed,
                "a three-winding transformer or stuck switch": problem.network.branch.fixed.any(),
            }
            reasons = " and ".join(cause for cause, applies in causes.items() if applies)
            raise InputError(
                f"{need}, but the {count} {what} buses are tied by {reasons} into {counted(separable, 'set')}."
            )


def _check_groups(problem: GridProblem) -> None:
    graph = problem.graph
    for group, members in enumerate(problem.settings.groups):
        own = graph.group == group
        volume = graph.volume[own].sum()
        if volume > problem.max_volume:
            raise InputError(
                f"Group {group + 1} alone has {volume / problem.total_volume:.1%} of the volume, "
                f"above {called('max_share')} of {problem.settings.shares[1]:.1%}."
            )
        parts = graph.connected_parts((own | (graph.group == NO_GROUP)).astype(np.int64))
        reached = parts[problem.vertex[problem.positions(members, "Group")]]
        if (reached != reached[0]).any():
            raise InputError(
                f"Group {group + 1} cannot stay connected: every path from bus {members[0]} to bus "
                f"{members[np.argmax(reached != reached[0])]} runs through a bus of another group."
            )
        for what, counts in (("generator", graph.generators), ("black-start bus", graph.starters)):
            if not totals(parts, counts)[reached[0]]:
                raise InputError(f"Group {group + 1} cannot reach a {what} except through another group.")


def _check_heaviest_vertex(problem: GridProblem) -> None:
    heaviest = np.argmax(problem.graph.volume)
    volume = problem.graph.volume[heaviest]
    if volume <= problem.max_volume:
        return
    bus = problem.network.bus
    numbers = bus.number[(problem.vertex == heaviest) & ~bus.hidden]
    limit = called("max_share")
    excess = f"{volume / problem.total_volume:.1%} of the volume, above {limit} of {problem.settings.shares[1]:.1%}"
    if len(numbers) > 1 and problem.settings.keep_closed:
        raise InputError(f"Lines kept closed join buses {listing(numbers)}, which have {excess}.")
    raise NoValidPlan(f"No valid plan exists: bus {listing(numbers)} alone has {excess}. Raise {limit}.", True)


def advice(problem: GridProblem) -> str:
    """The settings to relax."""
    settings = problem.settings
    least, most = settings.shares
    options = []
    if most < 1:
        options.append(f"raise {called('max_share')} from {most:.1%}")
    if least > 0:
        options.append(f"lower {called('min_share')} from {least:.1%}")
    constraints = ("groups", "keep_closed", "black_start")
    options += [f"loosen {called(name)}" for name in constraints if getattr(settings, name)]
    if settings.protect:
        return f"To allow one, {', or '.join([*options, 'protect fewer buses'])}."
    first = f"{', '.join(options)}, or " if options else ""
    return f"To allow one, {first}change K (now {problem.k})."


def groups_collide(problem: GridProblem, collision: GroupsCollide) -> NoValidPlan:
    bus = problem.network.bus
    # Of the buses in a contested set, the one with most lines is the one that the others hang from.
    degree = np.where(bus.hidden, 0, np.diff(problem.full.flow.indptr))
    numbers = sorted(bus.number[buses[np.argmax(degree[buses])]] for buses in collision.contested[:MOST_NAMED])
    in_the_way = f": more than one of them needs bus {listing(numbers)}" if numbers else ""
    opening = "No valid plan exists. The groups cannot" if collision.is_proven else "No way was found for the groups to"
    return NoValidPlan(
        f"{opening} each stay connected and apart{in_the_way}. Move the buses beyond there to another group, or "
        "leave them out.",
        proven=collision.is_proven,
    )


def none_found(problem: GridProblem, failures: Mapping[str, str], cut_short: bool) -> NoValidPlan:
    settings = problem.settings
    if cut_short:
        return NoValidPlan(f"No valid plan was found within the time limit of {settings.time_limit:g} s. Raise it.")
    more = (
        f"Raising {called('effort')} searches longer." if settings.refine else "Refinement is off; it often finds one."
    )
    reasons = "" if settings.refine else "".join(f" Strategy {name}: {why}." for name, why in failures.items())
    return NoValidPlan(f"No valid plan was found, though one may exist. {more} {advice(problem)}{reasons}")
