"""What is neither a machine nor an impedance: inverters, DC terminals, and loads that draw a constant current.

An inverter with records follows WECC's second-generation renewable models REEC_A, REEC_B and REPC_A, which are
REECA1, REECB1 and REPCA1 in the PSS/E Model Library. It measures at its own bus, and its inner loops are ideal.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..grid.model import BASE_MVA, INDUCTION_MODELS
from ..grid.network import Network
from ..support.arrays import Complexes, Floats, Ints
from ..support.kernels import part
from .blocks import beyond, clip

# A converter's current follows its order with this lag, in seconds, and fades below this voltage.
CONVERTER_LAG = 0.02
FADING_VOLTAGE = 0.5
# Without records: its largest current against that at its rating, and the reactive current for a dip in voltage
# that grid codes ask of a plant that holds its voltage.
OVERLOAD = 1.1
SUPPORT = 2.0
# Without records, it also lowers its power at a high frequency, as Europe's grid codes ask from 50.2 Hz. The droop is
# on its output, and it follows with this lag in seconds.
BACK_OFF_ABOVE = 0.004
BACK_OFF_DROOP = 0.05
BACK_OFF_LAG = 0.5
IN_PROPORTION, REACTIVE_FIRST, ACTIVE_FIRST = range(3)


def _numbers(names: str) -> np.dtype:
    return np.dtype([(name, float) for name in names.split()])


# The reactive current that is added in a dip or a swell, through Kqv.
INJECTION = _numbers("gain aim band_low band_high least most")
# The plant's two loops are PI controllers on an error beyond a dead band, each with these three states: its
# filtered measurement, its integral and its lagged output, all as changes since the start.
STATES = "measured integral lagged"
POWER_LOOP = _numbers(f"down up band_low band_high least_error most_error kp ki least most filter lag {STATES}")
VOLTAGE_LOOP = _numbers(
    f"droop frozen_below band_low band_high least_error most_error kp ki least most filter lead lag {STATES}"
)
# With a `limit` it is a converter at `power`; without, it turns a load's `power`, which the network holds as an
# impedance, into a constant current. All is per unit on 100 MVA.
SOURCE = np.dtype(
    [
        *((name, np.int64) for name in ("bus", "island", "priority", "is_stand_in")),
        *((name, complex) for name in ("power", "current")),
        *((name, float) for name in ("limit", "rest", "support")),
        # Below `dip` and above `swell`, the order for `reactive` current stays as it was.
        *((name, float) for name in ("dip", "swell", "reactive")),
        ("injects_always", np.int64),
        ("injection", INJECTION),
        ("power_loop", POWER_LOOP),
        ("voltage_loop", VOLTAGE_LOOP),
    ],
    align=True,
)
# Each model's constants, up to the last that is simulated.
CONSTANTS = {
    "REECA1": "bus pf_flag v_flag q_flag p_flag p_first vdip vup trv dbd1 dbd2 kqv iqh1 iql1 vref0 iqfrz thld thld2 "
    "tp qmax qmin vmax vmin kqp kqi kvp kvi vbias tiq dpmax dpmin pmax pmin imax",
    "REECB1": "bus pf_flag v_flag q_flag p_first vdip vup trv dbd1 dbd2 kqv iqh1 iql1 vref0 "
    "tp qmax qmin vmax vmin kqp kqi kvp kvi tiq dpmax dpmin pmax pmin imax",
    "REPCA1": "bus from_bus to_bus circuit vc_flag ref_flag f_flag tfltr kp ki tft tfv vfrz rc xc kc emax emin "
    "dbd1 dbd2 qmax qmin kpg kig tp fdbd1 fdbd2 femax femin pmax pmin tg ddn dup",
}
FIRST_NUMBER = 4  # among the constants; those before it may be texts, such as a circuit's ID
FROM_RECORDS = (
    "Inverters take their current limit, priority, reactive gain and plant controller from their records, "
    "but not their ramps, low-voltage logic or inner controllers"
)


@part
def _share(span: float, time: float) -> float:
    """Of the way to its input that a lag goes in a step, by the backward rule, which is stable for any lag."""
    return span / (time + span)


@part
def _added_power(loop: Any, speed: float, span: float) -> float:
    """For a change of frequency. The loop closes through the plant's own output, so it is solved for that."""
    fall = beyond(-speed, loop.band_low, loop.band_high)
    wanted = fall * (loop.up if fall > 0 else loop.down)
    filtering, lagging = _share(span, loop.filter), _share(span, loop.lag)
    # What would be measured after this step with an order of 0, and what each unit of the order adds to that.
    unordered = (1 - filtering) * loop.measured + filtering * (1 - lagging) * loop.lagged
    slope = filtering * lagging
    error = (wanted - unordered - slope * loop.integral) / (1 + loop.kp * slope)
    order = clip(loop.kp * clip(error, loop.least_error, loop.most_error) + loop.integral, loop.least, loop.most)
    loop.lagged += lagging * (order - loop.lagged)
    loop.measured = unordered + slope * order
    error = clip(wanted - loop.measured, loop.least_error, loop.most_error)
    loop.integral = clip(loop.integral + span * loop.ki * error, loop.least, loop.most)
    return loop.lagged


@part
def _added_reactive_power(loop: Any, size: float, rise: float, span: float) -> float:
    """For a `rise` of the voltage since the start."""
    loop.measured += _share(span, loop.filter) * (rise + loop.droop * loop.lagged - loop.measured)
    error = clip(beyond(-loop.measured, loop.band_low, loop.band_high), loop.least_error, loop.most_error)
    unlimited = loop.kp * error + loop.integral
    order = clip(unlimited, loop.least, loop.most)
    if size >= loop.frozen_below and order == unlimited:
        loop.integral = clip(loop.integral + span * loop.ki * error, loop.least, loop.most)
    loop.lagged += _share(span, loop.lag) * (order - loop.lagged)
    return loop.lagged + loop.lead / loop.lag * (order - loop.lagged) if loop.lag > 0 else order


@part
def _injected(injection: Any, size: float) -> float:
    error = beyond(injection["aim"] - size, injection["band_low"], injection["band_high"])
    return clip(injection["gain"] * error, injection["least"], injection["most"])


@part
def _limited(source: Any, active: float, reactive: float) -> complex:
    current, limit = complex(active, -reactive), source.limit
    if abs(current) <= limit or source.priority == IN_PROPORTION:
        return current / max(abs(current) / limit, 1.0)
    first = clip(active if source.priority == ACTIVE_FIRST else reactive, -limit, limit)
    left = np.sqrt(limit**2 - first**2)
    if source.priority == ACTIVE_FIRST:
        return complex(first, -clip(reactive, -left, left))
    return complex(clip(active, -left, left), -first)


@part
def _ordered(source: Any, size: float, speed: float, span: float) -> complex:
    """A converter's current, against its voltage."""
    power, reactive_power = source.power.real, source.power.imag
    if source.power_loop.down or source.power_loop.up:
        power += _added_power(source.power_loop, speed, span)
    if source.voltage_loop.kp or source.voltage_loop.ki:
        reactive_power += _added_reactive_power(source.voltage_loop, size, size - source.rest, span)
    is_normal = source.dip <= size <= source.swell
    if is_normal:
        source.reactive = reactive_power / size
    reactive = source.reactive + source.support * (source.rest - size)
    if source.injects_always or not is_normal:
        reactive += _injected(source.injection, size)
    return _limited(source, power / size, reactive)


@part
def move_sources(sources: Any, islands: Any, voltage: Complexes, span: float, radians: float) -> None:
    # The voltage is a step old. Euler's rule makes up for that; the exact decay would add half a step to the lag.
    share = span / CONVERTER_LAG
    for source in sources:
        here, speed = voltage[source.bus], islands[source.island].speed
        size = max(np.sqrt(here.real**2 + here.imag**2), 1e-9)
        fading = min(size / min(FADING_VOLTAGE, source.rest), 1.0)
        if source.limit > 0:
            wanted = fading * _ordered(source, size, speed, span)
        else:
            wanted = source.power.conjugate() / source.rest * (size / source.rest - fading)
        source.current += share * (wanted * here / size - source.current)
        # Its loop locks on the island's frequency.
        source.current *= np.exp(1j * radians * span * speed)


def is_simulated(name: str, constants: tuple[float, ...]) -> bool:
    """Whether `converters` takes anything from this record."""
    if name not in CONSTANTS or len(constants) < len(CONSTANTS[name].split()):
        return False
    return bool(np.isfinite(constants[FIRST_NUMBER:]).all())


def converters(network: Network, records: Mapping[int, Mapping[str, tuple[float, ...]]]) -> tuple[Any, Ints]:
    """At rest, and each one's unit, or -1 for a link. `records` has each unit's constants by their model."""
    gen, bus = network.gen, network.bus
    inverters = np.flatnonzero(~network.is_machine & ~gen.auxiliary & (np.hypot(gen.pg, gen.qg) > 0))
    others = -bus.link_mw
    buses = np.concatenate([network.gen_bus[inverters], np.flatnonzero(others)])
    power = np.concatenate([(gen.pg + 1j * gen.qg)[inverters], others[others != 0]]) / BASE_MVA

    sources = np.zeros(len(buses), SOURCE)
    sources["bus"], sources["power"], sources["rest"] = buses, power, bus.vm[buses]
    sources["current"] = (power / network.voltage[buses]).conj()
    sources["reactive"] = power.imag / sources["rest"]
    sources["swell"] = np.inf
    sources["limit"] = OVERLOAD * np.abs(sources["current"])
    for source, unit in zip(sources, inverters.tolist(), strict=False):
        own = records.get(unit, {})
        source["limit"] = max(source["limit"], OVERLOAD * gen.pmax[unit] / BASE_MVA)
        is_induction = any(map(INDUCTION_MODELS.match, own))
        if gen.regulates[unit] and gen.qmax[unit] > gen.qmin[unit] and not is_induction:
            source["support"] = SUPPORT * source["limit"] / OVERLOAD
        has_records = _take_records(source, own, gen.mbase[unit] / BASE_MVA)
        source["is_stand_in"] = not has_records and not is_induction and gen.pg[unit] > 0
        if source["is_stand_in"]:
            _back_off(source)
    return sources, np.concatenate([inverters, np.full(len(buses) - len(inverters), -1)])


def current_loads(network: Network, demand: Floats) -> Any:
    """The sources that turn these MW at each bus into constant currents."""
    buses = np.flatnonzero(demand)
    sources = np.zeros(len(buses), SOURCE)
    sources["bus"], sources["rest"], sources["power"] = buses, network.bus.vm[buses], demand[buses] / BASE_MVA
    return sources


def _back_off(source: Any) -> None:
    output = source["power"].real
    loop = source["power_loop"]
    _set(loop, down=output / BACK_OFF_DROOP, band_low=-BACK_OFF_ABOVE, ki=1 / BACK_OFF_LAG, least=-output)
    _set(loop, least_error=-np.inf, most_error=np.inf)


def _take_records(source: Any, records: Mapping[str, tuple[float, ...]], rating: float) -> bool:
    """Whether it has any that can be used."""
    usable = {
        name: SimpleNamespace(**dict(zip(CONSTANTS[name].split(), constants, strict=False)))
        for name, constants in records.items()
        if is_simulated(name, constants)
    }
    electrical = usable.get("REECA1", usable.get("REECB1"))
    if electrical is None:
        return False
    source["injects_always"] = "REECA1" not in usable  # which does so only in a dip or a swell
    _take_current_control(source, electrical, rating)
    holds_voltage = electrical.q_flag and not electrical.v_flag
    source["support"] = SUPPORT * rating if holds_voltage else 0
    plant = usable.get("REPCA1")
    if plant and plant.f_flag:
        _take_power_loop(source, electrical, plant, rating)
    if plant and plant.ref_flag:
        _take_voltage_loop(source, plant, rating)
    return True


def _set(record: Any, **values: float) -> None:
    for name, value in values.items():
        record[name] = value


def _take_current_control(source: Any, electrical: SimpleNamespace, rating: float) -> None:
    source["limit"] = max(electrical.imax * rating, abs(source["current"]))
    source["priority"] = ACTIVE_FIRST if electrical.p_first else REACTIVE_FIRST
    source["dip"], source["swell"] = electrical.vdip, electrical.vup
    _set(
        source["injection"],
        gain=electrical.kqv * rating,
        aim=electrical.vref0 if electrical.vref0 else source["rest"],
        band_low=electrical.dbd1,
        band_high=electrical.dbd2,
        least=min(electrical.iql1, 0) * rating,
        most=max(electrical.iqh1, 0) * rating,
    )
    if source["injects_always"] or not source["dip"] <= source["rest"] <= source["swell"]:  # then some flows at rest
        at_rest = _injected(source["injection"], source["rest"])
        source["reactive"] -= at_rest
        source["power"] -= 1j * source["rest"] * at_rest


def _take_power_loop(source: Any, electrical: SimpleNamespace, plant: SimpleNamespace, rating: float) -> None:
    output = source["power"].real
    _set(
        source["power_loop"],
        down=abs(plant.ddn) * rating,
        up=abs(plant.dup) * rating,
        band_low=-abs(plant.fdbd1),
        band_high=abs(plant.fdbd2),
        least_error=-abs(plant.femin) * rating,
        most_error=abs(plant.femax) * rating,
        kp=max(plant.kpg, 0),
        ki=max(plant.kig, 0),
        least=min(max(electrical.pmin, plant.pmin) * rating - output, 0),
        most=max(min(electrical.pmax, plant.pmax) * rating - output, 0),
        filter=max(plant.tp, 0),
        lag=max(plant.tg, 0),
    )


def _take_voltage_loop(source: Any, plant: SimpleNamespace, rating: float) -> None:
    output = source["power"].imag
    _set(
        source["voltage_loop"],
        droop=0 if plant.vc_flag else plant.kc / rating,
        frozen_below=plant.vfrz,
        band_low=-abs(plant.dbd1),
        band_high=abs(plant.dbd2),
        least_error=-abs(plant.emin),
        most_error=abs(plant.emax),
        kp=max(plant.kp, 0) * rating,
        ki=max(plant.ki, 0) * rating,
        least=min(plant.qmin * rating - output, 0),
        most=max(plant.qmax * rating - output, 0),
        filter=max(plant.tfltr, 0),
        lead=max(plant.tft, 0),
        lag=max(plant.tfv, 0),
    )
