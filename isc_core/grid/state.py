"""From the tables that a reader gives to a grid with a solved AC state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.arrays import Floats, Ints, totals
from ..support.errors import InputError
from ..support.progress import Monitor
from ..support.words import counted, listing
from .assumptions import raise_unknown_limits, with_assumptions
from .breaches import breaches, excesses
from .capability import with_limits_at_outputs
from .diagnosis import likely_cause
from .model import DEAD, MAIN_PIECE, REFERENCE, Grid, scaled_loads
from .network import Network, main_network
from .newton import Sharing
from .notes import BreachNote, StateNote
from .powerflow import OperatingPoint, power_flow
from .preferences import nearest
from .series_controllers import with_controllers_as_branches
from .sharing import SharedFlows

# Stored voltages balance if the mismatch is under this at each bus, and under this share of all injections in sum.
BALANCED_MVA = 0.1
BALANCED_SHARE = 1e-3
NOTICEABLE_MW = 0.05  # what a note's one decimal can show
NOTICEABLE_VOLTS = 5e-4  # p.u.
# By how much more than before a disturbed grid may break each kind of limit: p.u., a share of the rating, degrees.
NOTICEABLE = {"voltage": 0.01, "loading": 0.02, "angle": 1.0}


def first_state(grid: Grid, monitor: Monitor) -> Grid:
    """A reader's tables, completed and solved, with notes on all that this assumed or found."""
    grid, unknown = with_assumptions(grid)
    return noting_breaches(with_controllers_as_branches(raise_unknown_limits(settle(grid, monitor), unknown)))


def noting_breaches(grid: Grid) -> Grid:
    network = main_network(grid)
    if broken := breaches(network, network.gen.pmax):
        note = f"The intact grid already breaks limits, which a plan must make no worse: {'; '.join(broken)}."
        return replace(grid, notes=(*grid.notes, BreachNote(note)))
    return grid


def settle(grid: Grid, monitor: Monitor, before: Grid | None = None) -> Grid:
    """Find the grid's pieces and give each live one a solved state.

    In a file, voltages that balance are kept, and else a power flow is run. After a disturbance of the grid `before`,
    it is the nearest ordinary state. Failing either, it comes from AC optimal load shedding.
    """
    grid = with_pieces(with_limits_at_outputs(grid))
    buses = grid.buses.copy()
    generators = grid.generators.copy()
    notes = list(grid.notes)
    is_redispatched = False
    served = np.ones(len(buses))
    for piece, rows in sorted(buses.groupby("piece").indices.items()):
        if piece == DEAD:
            continue
        network = Network(grid, rows)
        if before is None and is_balanced(network):
            continue
        where = "" if piece == MAIN_PIECE else f" of the island around {network.bus_name(0)}"
        monitor.report("Running the AC power flow", 0)
        try:
            if before is not None:
                point, note = _after_disturbance(network, before, monitor, where)
            elif flow := power_flow(network):
                point, note = flow, f"The stored voltages{where} do not balance, so an AC power flow was run."
            else:
                reason = f"The AC power flow{where} does not converge, so"
                point, note = _optimised(network, None, monitor, reason, where)
                is_redispatched = True
        except InputError as error:
            if piece == MAIN_PIECE:
                raise InputError(f"{grid.name}: {error}") from None
            notes.append(f"Left unsolved: {error}")
            continue
        notes.append(StateNote(f"{note} {_moves(network, point)}"))
        _store(network, point, buses, generators)
        served[rows] = point.served
    shed_mw = grid.shed_mw + float(grid.buses["pd"].clip(lower=0) @ (1 - served))
    grid = replace(grid, buses=buses, generators=generators, loads=scaled_loads(grid, served), shed_mw=shed_mw)
    return replace(with_limits_at_outputs(grid), notes=tuple(dict.fromkeys(notes)), is_redispatched=is_redispatched)


def _store(network: Network, point: OperatingPoint, buses: pd.DataFrame, generators: pd.DataFrame) -> None:
    rows = network.bus.rows
    buses.loc[rows, "vm"] = np.abs(point.voltage)
    buses.loc[rows, "va"] = np.degrees(np.angle(point.voltage))
    buses.loc[rows, ["pd", "qd", "link_mw"]] *= point.served[:, None]
    generators.loc[network.gen.rows, "pg"] = point.pg
    generators.loc[network.gen.rows, "qg"] = point.qg
    generators.loc[network.gen.rows, "vset"] = np.abs(point.voltage)[network.gen_bus]


def is_balanced(network: Network) -> bool:
    """In all as well as at each bus: on a feeder, even flat voltages leave every mismatch under 0.1 MVA."""
    mismatch = np.abs(network.mismatch(network.voltage))
    return mismatch.max() < BALANCED_MVA and mismatch.sum() < BALANCED_SHARE * np.abs(network.injection()).sum() + 1e-6


def _by_output(network: Network) -> Sharing:
    """Each keeps its share of the generation, which keeps the pattern of the flows. Idle units come last."""
    gen = network.gen
    weights = np.where(gen.regulates & ~gen.auxiliary, np.maximum(gen.pg, 0) + 1e-6 * np.maximum(gen.pmax, 0), 0)
    least = np.clip(gen.pmin, np.minimum(gen.pg, 0), gen.pg)
    most = np.maximum(gen.pmax, gen.pg)
    return Sharing(gen.pg, weights, least, most)


def _after_disturbance(network: Network, before: Grid, monitor: Monitor, where: str) -> tuple[OperatingPoint, str]:
    """What was past a limit before is not made to come back, as that would not be the nearest state."""
    bus, gen, reason = network.bus, network.gen, "After the disturbance,"
    holds = network.holds_voltage
    given, low, high = (network.per_bus(np.where(holds, each, 0)) for each in (gen.qg, gen.qmin, gen.qmax))
    flows = SharedFlows(network, (np.minimum(low, given), np.maximum(high, given)))
    flow = flows.solve(_by_output(network), np.ones(network.size), bus.vm, gen.qg, network.voltage)
    if flow is None:
        return _optimised(network, None, monitor, reason, where)
    flowing = f"{reason} the state{where} is the power flow in which generators share the change."
    earlier = Network(before, bus.rows)
    was = excesses(earlier, OperatingPoint(earlier.voltage, earlier.gen.pg, earlier.gen.qg, np.ones(earlier.size)))
    kept = np.isin(earlier.branch.rows, network.branch.rows)
    allowed = {name: np.maximum(values if name == "voltage" else values[kept], 0) for name, values in was.items()}
    if all((now <= allowed[name] + NOTICEABLE[name]).all() for name, now in excesses(network, flow).items()):
        return flow, f"{flowing} {_changes(network, flow)}"
    wider = Network(network.grid, bus.rows)
    wider.bus.override(vmin=np.minimum(bus.vmin, bus.vm), vmax=np.maximum(bus.vmax, bus.vm))
    wider.branch.override(rate=network.branch.rate * (1 + allowed["loading"]))
    try:
        return _optimised(wider, flow, monitor, reason, where)
    except InputError:
        return flow, f"{flowing} It breaks limits, and no state within them was found. {_changes(network, flow)}"


def _optimised(
    network: Network, flow: OperatingPoint | None, monitor: Monitor, reason: str, where: str
) -> tuple[OperatingPoint, str]:
    from .optimal_shedding import shed_optimally

    gen = network.gen
    available = np.maximum(gen.pmax, 0)
    setpoints = network.bus.vm.copy()
    if not network.grid.disturbances:  # a file's voltages may be flat
        setpoints[network.gen_bus[network.holds_voltage]] = gen.vset[network.holds_voltage]
    preferences = nearest(network, _by_output(network), flow.pg if flow else None, setpoints)
    outcome = shed_optimally(network, available, preferences, monitor, "Redispatching by AC optimal load shedding")
    if not outcome.solved:
        raise InputError(
            f"{reason} AC optimal load shedding was tried, and it found no state{where} within the limits. "
            f"{likely_cause(network, outcome).words}"
        )
    shed = np.maximum(network.bus.pd, 0) @ (1 - outcome.point.served)
    note = f"{reason} the state{where} comes from AC optimal load shedding: {shed:,.1f} MW shed."
    return outcome.point, f"{note} {_changes(network, outcome.point)}"


def _changes(network: Network, point: OperatingPoint) -> str:
    """Of negative loads, set points and losses."""
    bus = network.bus
    changes = []
    curtailed = np.maximum(-bus.pd, 0) @ (1 - point.served)
    if curtailed >= NOTICEABLE_MW:
        changes.append(f"{curtailed:,.1f} MW of negative load is curtailed.")
    moved = np.abs(np.abs(point.voltage) - bus.vm)[np.unique(network.gen_bus[network.holds_voltage])]
    if count := np.count_nonzero(moved >= NOTICEABLE_VOLTS):
        changes.append(f"The voltage leaves its set point at {counted(count, 'bus')}, by up to {moved.max():.3f} p.u.")
    losses = np.add(*network.end_powers(point.voltage)).real.sum()
    return " ".join([*changes, f"Losses are {losses:z,.1f} MW."])


def _moves(network: Network, point: OperatingPoint) -> str:
    """How far a new state is from the one that the tables held."""
    gen = network.gen
    change = np.abs(point.pg - gen.pg)
    unit = change.argmax()
    words = f"Outputs moved by {change.sum():,.1f} MW in all"
    if change[unit] >= NOTICEABLE_MW:
        words += f", most at generator {network.unit_name(unit)}: from {gen.pg[unit]:,.1f} to {point.pg[unit]:,.1f} MW"
        is_past = point.pg[unit] > gen.pmax[unit] + NOTICEABLE_MW and gen.pmax[unit] != gen.pg[unit]
        if is_past:
            words += f", past its Pmax of {gen.pmax[unit]:,.1f}"
    # Flat angles are no stored flows.
    if np.ptp(network.bus.va) > 0 and len(network.from_bus):
        before, after = (network.end_powers(voltage)[0].real for voltage in (network.voltage, point.voltage))
        moved = np.where(network.jumpers, 0, np.abs(after - before))
        words += f"; flows by up to {moved.max():,.1f} MW"
        if moved.max() >= NOTICEABLE_MW:
            words += f", on {network.branch_name(moved.argmax())}"
    return words + "."


def with_pieces(grid: Grid) -> Grid:
    """Number the live pieces by falling load, and give each a reference bus."""
    whole = Network(grid, np.arange(len(grid.buses)))
    capacity = whole.per_bus(np.where(whole.gen.regulates, np.maximum(whole.gen.pmax, 0), 0))
    piece = _pieces(whole, capacity)
    notes = list(grid.notes)
    kind = whole.bus.kind.copy()
    references = (kind == REFERENCE) & (whole.per_bus(whole.gen.regulates) > 0)
    for number in np.setdiff1d(piece[piece != DEAD], piece[references]):
        largest = np.argmax(np.where(piece == number, capacity, -1))
        kind[largest] = REFERENCE
        if number == MAIN_PIECE:
            notes.append(
                f"No reference bus has a generator in service, so bus {whole.bus.number[largest]}, "
                "with the most capacity, was made the reference."
            )
    apart = f"are already apart, in {counted(piece.max(), 'live island')}, and are left as they are"
    dead = "are dead (out of service, or cut off from all generators) and their load is lost"
    for chosen, fate in ((piece > MAIN_PIECE, apart), (piece == DEAD, dead)):
        numbers = whole.bus.number[chosen & ~whole.bus.hidden]
        if len(numbers):
            megawatts = np.maximum(whole.bus.pd[chosen], 0).sum()
            notes.append(f"{counted(len(numbers), 'bus')} with {megawatts:,.1f} MW {fate}: {listing(numbers)}.")
    return replace(grid, buses=grid.buses.assign(piece=piece, kind=kind), notes=tuple(notes))


def _pieces(whole: Network, capacity: Floats) -> Ints:
    part = whole.pieces()
    load = totals(part, np.maximum(whole.bus.pd, 0))
    size = np.bincount(part)
    live = np.flatnonzero(totals(part, capacity) > 0)
    if not len(live):
        raise InputError(f"{whole.grid.name} has no generator in service with Pmax above 0, so nothing is energised.")
    by_load_then_size = live[np.lexsort((-size[live], -load[live]))]
    rank = np.full(len(load), DEAD)
    rank[by_load_then_size] = np.arange(len(live))
    return rank[part]
