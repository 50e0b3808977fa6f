"""A RAW transformer's many units, brought to per unit on the system base and the bus voltages."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .records import Line

CW_CODES = RATIO_OF_BUS, RATIO_IN_KV, RATIO_OF_WINDING = 1, 2, 3
CZ_CODES = ON_SYSTEM_BASE, ON_OWN_BASE, AS_LOSSES = 1, 2, 3
CM_CODES = AS_ADMITTANCE, AS_NO_LOAD_LOSS = 1, 2
SHIFTS_PHASE = (3, 5)  # COD

# Table number: (ratio or angle, factor on the impedance) for each point.
Corrections = dict[float, list[tuple[float, complex]]]


class Winding(NamedTuple):
    impedance: complex  # to the star point; of two windings, the first has it all
    ratio: float
    angle: float
    rate: float


def correction_tables(records: list[list[Line]], revision: int) -> Corrections:
    tables: Corrections = {}
    width = 3 if revision >= 34 else 2
    is_open = False
    for (line,) in records:
        # From revision 34 the factors are complex, and a table runs on until a point of zeros.
        # Some writers cut that point short.
        if not is_open:
            points = tables.setdefault(line.value(0), [])
        first = 0 if is_open else 1
        for at in range(first, len(line.fields) - width + 1, width):
            factor = complex(line.value(at + 1), line.value(at + 2) if width == 3 else 0)
            is_open = width == 3 and factor != 0
            if factor == 0:
                break
            points.append((line.value(at), factor))
        else:
            is_open = is_open and (len(line.fields) - first) % width == 0
    return tables


def correction(record: Line, corrections: Corrections, number: float, position: float) -> complex:
    """The factor on an impedance at this ratio or angle."""
    if not corrections.get(number):
        raise record.error(f"impedance correction table {number:g} is not in the file")
    settings, factors = zip(*corrections[number], strict=True)
    return complex(np.interp(position, settings, factors))


def windings(
    head: Line,
    impedances: Line,
    coils: Sequence[Line],
    kilovolts: list[float],
    base: float,
    corrections: Corrections | None,
) -> tuple[list[Winding], complex]:
    """The windings, and the magnetising admittance at the first one's bus."""
    cw, cz, cm = (head.value(code, 1) for code in ("cw", "cz", "cm"))
    if cw not in CW_CODES or cz not in CZ_CODES or cm not in CM_CODES:
        raise head.error("CW, CZ or CM is not one of PSS/E's codes")
    nominal = [(kv and coil.value("nomv") / kv) or 1.0 for coil, kv in zip(coils, kilovolts, strict=True)]
    legs = [_between(impedances, "1_2", cz, base), 0j]
    if len(coils) == 3:
        z12, z23, z31 = (_between(impedances, pair, cz, base) for pair in ("1_2", "2_3", "3_1"))
        legs = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]

    found = []
    for coil, leg, kv, rated in zip(coils, legs, kilovolts, nominal, strict=True):
        stated = coil.value("windv")
        ratio = stated / kv if cw == RATIO_IN_KV and stated else stated or 1.0
        ratio *= rated if cw == RATIO_OF_WINDING else 1
        if corrections is not None and coil.value("tab"):
            position = coil.value("ang") if abs(coil.value("cod")) in SHIFTS_PHASE else ratio / rated
            leg *= correction(coil, corrections, coil.value("tab"), position)
        found.append(Winding(leg, ratio, coil.value("ang"), coil.value("rate1")))

    magnetising = head.pair("mag1", "mag2")
    if cm == AS_NO_LOAD_LOSS:  # in watts, and the exciting current
        conductance = head.value("mag1") / 1e6 / base
        size = head.value("mag2") * impedances.value("sbase1_2", base) / base
        magnetising = complex(conductance, -math.sqrt(max(size**2 - conductance**2, 0))) / nominal[0] ** 2
    return found, magnetising


def _between(impedances: Line, pair: str, cz: float, base: float) -> complex:
    """The impedance between a pair of windings, on the system base."""
    r = impedances.value(f"r{pair}")
    x = impedances.value(f"x{pair}", None)
    own_base = impedances.value(f"sbase{pair}") or base
    if cz == AS_LOSSES:  # load loss in watts, and the impedance's magnitude
        r /= 1e6 * own_base
        x = math.sqrt(max(x**2 - r**2, 0))
    return complex(r, x) * (1 if cz == ON_SYSTEM_BASE else base / own_base)
