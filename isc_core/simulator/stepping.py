"""The compiled loop that carries the grid through time, between one switching event and the next.

A step predicts the machines' states, solves the network once, moves the controls, and corrects the states:
second order throughout, and for the rotors the leapfrog rule, which neither adds nor takes energy. Fast
controls take several substeps, on measurements interpolated across the step.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..support.arrays import Complexes, FloatMatrix, Floats, Ints
from ..support.kernels import kernel, part
from . import exciters, governors, machines, stabilisers
from .blocks import Signals, clip
from .layouts import MOST_SLOTS
from .machines import ANGLE, SPEED
from .relays import ENDS, RELAY, watch_branches, watch_machines
from .sources import SOURCE, move_sources

SURVIVING, SLIPPED, TOO_SLOW, TOO_FAST, NO_MACHINE, BROKE_DOWN = range(6)
MOST_STAGES = 16
LONGEST_SUBSTEP = 1.05  # in a control's quickest time constant. Heun's rule is stable up to 2
# A failed island runs on for its curves. This keeps its machines' numbers finite meanwhile.
WILDEST_SPEED = 0.5
WILDEST_VOLTAGE = 10.0

ISLAND = np.dtype(
    [
        *((name, float) for name in ("weight", "speed", "least", "most", "failed_at", "slipped_at")),
        ("cause", np.int64),
        ("below_since", float, MOST_STAGES),
        ("fired", np.int64, MOST_STAGES),
    ],
    align=True,
)
Islands = Annotated[Any, ISLAND, 1]
MEASURED = np.dtype(list(Signals.__annotations__.items()))


class Fleet(NamedTuple):
    """A row for each machine in the first five."""

    machines: Annotated[Any, machines.RECORD, 1]
    stabilisers: Annotated[Any, stabilisers.RECORD, 1]
    exciters: Annotated[Any, exciters.RECORD, 1]
    governors: Annotated[Any, governors.RECORD, 1]
    measured: Annotated[Any, MEASURED, 1]
    sources: Annotated[Any, SOURCE, 1]


class Factors(NamedTuple):
    """LU of the admittance matrix, by columns and without the diagonal. `pivots` is the inverse of U's."""

    into: Ints
    out_of: Ints
    lower_starts: Ints
    lower_rows: Annotated[Any, np.uint32, 1]
    lower: Complexes
    upper_starts: Ints
    upper_rows: Annotated[Any, np.uint32, 1]
    upper: Complexes
    pivots: Complexes


class Watch(NamedTuple):
    """The limits on an island. Speeds are per unit, less the nominal."""

    radians: float  # a second, at the nominal frequency
    slowest: float
    fastest: float
    stages: Floats
    delays: Floats
    slip: float  # the radians by which its machines may move apart


class Guard(NamedTuple):
    """The relays against swings."""

    ends: Annotated[Any, ENDS, 1]
    relays: Annotated[Any, RELAY, 1]
    seconds: float  # from picking up to opening


class Traces(NamedTuple):
    """A row for each sample."""

    seconds: Floats
    angles: FloatMatrix
    speeds: FloatMatrix
    voltages: Annotated[Any, np.float32, 2]


class Stretch(NamedTuple):
    """A part of a run in which nothing is switched. Times are in seconds, rounded to six places."""

    start: float
    stop: float
    step: float
    sampling: float  # a multiple of the step
    samples: int  # recorded before it
    is_faulted: bool
    due: float  # when the next breaker opens


@part
def _finite(current: complex) -> complex:
    """The islands share one matrix, through whose zeros a NaN would spread from a failed one to the others."""
    return current if abs(current.real) + abs(current.imag) < 1e100 else 0j


@part
def _inject(fleet: Fleet, factors: Factors, work: Complexes) -> None:
    """The currents of the sources and of the machines' Norton equivalents, in the factors' order."""
    work[:] = 0
    for m in fleet.machines:
        if m.on:
            m.rotor = complex(np.sin(m.x[ANGLE]), -np.cos(m.x[ANGLE]))
            m.inner = machines.inner_voltage(m)
            work[factors.into[m.bus]] += _finite(m.rating / m.tap * m.admittance * m.inner * m.rotor)
    for source in fleet.sources:
        work[factors.into[source.bus]] += _finite(source.current)


@part
def _solve_network(factors: Factors, work: Complexes, voltage: Complexes) -> None:
    """From the currents in `work`, by forward and back substitution."""
    starts, rows, values = factors.lower_starts, factors.lower_rows, factors.lower
    for column in range(len(work)):
        known = work[column]
        for entry in range(starts[column], starts[column + 1]):
            work[rows[entry]] -= values[entry] * known
    starts, rows, values = factors.upper_starts, factors.upper_rows, factors.upper
    for column in range(len(work) - 1, -1, -1):
        work[column] = known = work[column] * factors.pivots[column]
        for entry in range(starts[column], starts[column + 1]):
            work[rows[entry]] -= values[entry] * known
    for bus in range(len(work)):
        voltage[bus] = work[factors.out_of[bus]]


@part
def _measure(m: Any, bus_voltage: complex, before: Any, mechanical: float, span: float, radians: float) -> Signals:
    """With no `span`, the network has just been switched, and rates keep their values."""
    behind_tap = bus_voltage * (1 / m.tap)
    current = m.admittance * (m.inner * m.rotor - behind_tap)
    terminal = behind_tap + m.step_up * current
    on_rotor = current * m.rotor.conjugate()
    size = np.sqrt(terminal.real**2 + terminal.imag**2)
    frequency, rate = before.frequency, before.voltage_rate
    if span > 0:
        # The angle turned in a step is small, so it equals its sine.
        turned = (terminal * before.terminal.conjugate()).imag / max(size * before.voltage, 1e-9)
        frequency, rate = turned / (span * radians), (size - before.voltage) / span
    field = machines.field_current(m, m.inner, on_rotor)
    power = (m.inner * on_rotor.conjugate()).real
    return Signals(m.x[SPEED], frequency, size, rate, field, power, mechanical, terminal, current)


@part
def _approach(measured: Any, now: Signals, share: float) -> None:
    """Move a machine's record of measurements this share of the way to the new ones."""
    rest = 1 - share
    measured.speed = rest * measured.speed + share * now.speed
    measured.frequency = rest * measured.frequency + share * now.frequency
    measured.voltage = rest * measured.voltage + share * now.voltage
    measured.voltage_rate = rest * measured.voltage_rate + share * now.voltage_rate
    measured.field_current = rest * measured.field_current + share * now.field_current
    measured.electrical = rest * measured.electrical + share * now.electrical
    measured.mechanical = rest * measured.mechanical + share * now.mechanical
    measured.terminal = rest * measured.terminal + share * now.terminal
    measured.current = rest * measured.current + share * now.current


@part
def _predict(c: Any, span: float) -> None:
    for slot in range(c.slots):
        c.x_before[slot], c.dx_before[slot] = c.x[slot], c.dx[slot]
        c.x[slot] += span * c.dx[slot]


@part
def _correct(c: Any, span: float) -> None:
    for slot in range(c.slots):
        c.x[slot] = c.x_before[slot] + span / 2 * (c.dx_before[slot] + c.dx[slot])


@part
def _respond(stabiliser: Any, exciter: Any, governor: Any, s: Signals) -> None:
    if exciter.kind:
        stabilisers.respond(stabiliser, s)
        exciters.respond(exciter, s, stabiliser.output)
    governors.respond(governor, s)


@part
def _move_controls(fleet: Fleet, unit: int, now: Signals, span: float) -> None:
    """By Heun's rule."""
    stabiliser, exciter, governor = fleet.stabilisers[unit], fleet.exciters[unit], fleet.governors[unit]
    signals, count = fleet.measured[unit], int(np.ceil(fleet.machines[unit].fastest_rate * span / LONGEST_SUBSTEP))
    if not count:
        _approach(signals, now, 1.0)
    for substep in range(count):
        _respond(stabiliser, exciter, governor, signals)
        _predict(stabiliser, span / count)
        _predict(exciter, span / count)
        _predict(governor, span / count)
        _approach(signals, now, 1 / (count - substep))
        _respond(stabiliser, exciter, governor, signals)
        _correct(stabiliser, span / count)
        _correct(exciter, span / count)
        _correct(governor, span / count)


@kernel
def rates_at_rest(fleet: Fleet, nudge: float) -> Floats:
    """For each unit, how the rates of its controls' states change with each of those states."""
    slopes = np.zeros((len(fleet.machines), 3 * MOST_SLOTS, 3 * MOST_SLOTS))
    for unit in range(len(fleet.machines)):
        stabiliser, exciter, governor = fleet.stabilisers[unit], fleet.exciters[unit], fleet.governors[unit]
        states = (stabiliser.x, exciter.x, governor.x)
        for column in range(3 * MOST_SLOTS):
            own, place = states[column // MOST_SLOTS], column % MOST_SLOTS
            at_rest = own[place]
            own[place] += nudge
            _respond(stabiliser, exciter, governor, fleet.measured[unit])
            own[place] = at_rest
            for family, rates in enumerate((stabiliser.dx, exciter.dx, governor.dx)):
                for slot in range(MOST_SLOTS):
                    slopes[unit, family * MOST_SLOTS + slot, column] = rates[slot] / nudge
        _respond(stabiliser, exciter, governor, fleet.measured[unit])
    return slopes


@part
def _survey(fleet: Fleet, islands: Any) -> None:
    """Each island's speed at its centre of inertia, and the least and most that a rotor has turned."""
    for island in islands:
        island.speed, island.least, island.most = 0.0, np.inf, -np.inf
    for m in fleet.machines:
        if m.on:
            island = islands[m.island]
            turned = m.x[ANGLE] - m.first_angle
            island.speed += m.weight / island.weight * m.x[SPEED]
            island.least, island.most = min(island.least, turned), max(island.most, turned)


@part
def _judge(islands: Any, watch: Watch, now: float, is_tripping: bool) -> bool:
    """Whether an island has just failed or a relay has fired."""
    happened = False
    for island in islands:
        if not island.slipped_at and not is_tripping and island.most - island.least > watch.slip:
            island.slipped_at = now
        if island.cause != SURVIVING:
            continue
        if not np.isfinite(island.speed):
            island.cause = BROKE_DOWN
        elif island.slipped_at:
            island.cause = SLIPPED
        elif island.speed < watch.slowest:
            island.cause = TOO_SLOW
        elif island.speed > watch.fastest:
            island.cause = TOO_FAST
        if island.cause != SURVIVING:
            island.failed_at = now
            happened = True
            continue
        for stage in range(len(watch.stages)):
            if island.speed >= watch.stages[stage]:
                island.below_since[stage] = now
            elif not island.fired[stage] and now - island.below_since[stage] >= watch.delays[stage] - 1e-9:
                island.fired[stage] = 1
                happened = True
    return happened


@part
def _predict_machines(fleet: Fleet, span: float, radians: float) -> None:
    for m in fleet.machines:
        if m.on:
            _predict(m, span)
            m.x[ANGLE] += span**2 / 2 * radians * m.dx[SPEED]


@part
def _correct_machines(fleet: Fleet, islands: Any, voltage: Complexes, span: float, radians: float) -> None:
    for unit in range(len(fleet.machines)):
        m, governor = fleet.machines[unit], fleet.governors[unit]
        if not m.on:
            continue
        now = _measure(m, voltage[m.bus], fleet.measured[unit], governor.output, span, radians)
        _move_controls(fleet, unit, now, span)
        machines.drive(m, now, fleet.exciters[unit].output, governor.output, islands[m.island].speed)
        angle = m.x[ANGLE]  # its prediction is of second order already
        _correct(m, span)
        m.x[ANGLE] = angle
        m.x[SPEED] = clip(m.x[SPEED], -WILDEST_SPEED, WILDEST_SPEED) if now.voltage < WILDEST_VOLTAGE else np.nan
        m.dx[ANGLE] = radians * m.x[SPEED]


@part
def _record(fleet: Fleet, voltage: Complexes, traces: Traces, row: int, now: float) -> None:
    traces.seconds[row] = now
    for unit in range(len(fleet.machines)):
        m = fleet.machines[unit]
        traces.angles[row, unit] = m.x[ANGLE] if m.on else np.nan
        traces.speeds[row, unit] = m.x[SPEED] if m.on else np.nan
    for bus in range(traces.voltages.shape[1]):
        traces.voltages[row, bus] = np.sqrt(voltage[bus].real ** 2 + voltage[bus].imag ** 2)


@kernel
def advance(
    fleet: Fleet, factors: Factors, islands: Islands, watch: Watch, guard: Guard, traces: Traces, stretch: Stretch
) -> tuple[float, int]:
    """To the stretch's end, or until a breaker is due or something happens to an island.

    Gives the time reached, and the number of samples by then.
    """
    now, samples, due = stretch.start, stretch.samples, stretch.due
    work = np.empty(len(factors.into), np.complex128)
    earlier, voltage = np.empty_like(work), np.empty_like(work)
    span = 0.0  # the first pass takes no time: it finds the voltages and rates after the switching
    while True:
        earlier, voltage = voltage, earlier
        if span > 0:
            move_sources(fleet.sources, islands, earlier, span, watch.radians)
        _predict_machines(fleet, span, watch.radians)
        _inject(fleet, factors, work)
        _solve_network(factors, work, voltage)
        _survey(fleet, islands)
        _correct_machines(fleet, islands, voltage, span, watch.radians)
        is_blind = stretch.is_faulted or span == 0
        opens_at = now + guard.seconds
        has_picked_up = watch_machines(fleet.machines, voltage, is_blind, opens_at)
        if not is_blind:
            has_picked_up |= watch_branches(guard.ends, guard.relays, earlier, voltage, opens_at)
        if has_picked_up:
            due = min(due, opens_at)
        if span > 0:
            if (now + 1e-7) % stretch.sampling < 2e-7:
                _record(fleet, voltage, traces, samples, now)
                samples += 1
            if _judge(islands, watch, now, due < np.inf) or now >= min(due, stretch.stop) - 1e-9:
                return now, samples
        multiple = (np.floor((now + 6e-7) / stretch.step) + 1) * stretch.step
        later = min(np.rint(multiple * 1e6) / 1e6, stretch.stop)
        now, span = later, later - now
