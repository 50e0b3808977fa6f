"""A DGS file's loads and machines, each with its power in MW and Mvar and in the class that its direction calls for."""

import math

from ...grid.model import CONDENSER, SOLAR
from ...support.errors import InputError
from ..unit_kinds import unit_kind
from .dgs_tables import DgsTables, Row, name_of, number
from .import_checks import FileFacts

# The columns of active, reactive and apparent power and of the power factor, by their letters in `mode_inp`.
LOAD = {"P": "plini", "Q": "qlini", "S": "slini", "C": "coslini"}
MACHINE = {"P": "pgini", "Q": "qgini", "S": "sgini", "C": "cosgini"}
PAIRS = ("PQ", "PC", "SC", "QC", "SP", "SQ")
MOTOR, CONDENSES = 1, 2  # a machine's i_mot
WITH_LOSSES = 1.1  # times the load, which a slack must be able to carry


def rewrite_injections(tables: DgsTables, facts: FileFacts) -> None:
    _rewrite_loads(tables, facts)
    solar = tables.take("ElmPvsys")
    _as_fixed(tables, facts, solar, -1000)  # in kW
    facts.unit_kinds |= {name_of(row): SOLAR for row in solar}
    motors = tables.take("ElmAsm", lambda row: number(row, "i_mot", MOTOR))
    _as_fixed(tables, facts, motors, 1, "Induction motors ({}) are taken as loads.")
    _as_fixed(tables, facts, tables.take("ElmAsm"), -1, "Induction generators ({}) are taken as fixed injections.")
    motors = tables.take("ElmSym", lambda row: number(row, "i_mot") == MOTOR)
    _as_fixed(tables, facts, motors, 1, "Synchronous motors ({}) are taken as loads.")
    _rewrite_external_slacks(tables, facts)
    facts.inverters |= {name_of(row) for row in tables.rows["ElmGenstat"]}
    for row in (*tables.rows["ElmSym"], *tables.rows["ElmGenstat"]):
        _rewrite_generator(tables, facts, row)


def _power(row: Row, columns: dict[str, str]) -> complex:
    """In the element's own direction, and scaled. `mode_inp` says which two quantities were entered."""
    if number(row, "i_sym") and any(row.get(f"plini{phase}") for phase in "rst"):
        phases = (complex(number(row, f"plini{phase}"), number(row, f"qlini{phase}")) for phase in "rst")
        return sum(phases) * number(row, "scale0", 1)
    stated = {letter for letter, column in columns.items() if row.get(column)}
    pair = next((pair for pair in (row.get("mode_inp", ""), *PAIRS) if pair in PAIRS and stated >= set(pair)), "PQ")
    real, reactive, apparent, factor = (number(row, column) for column in columns.values())
    sine = math.sqrt(max(1 - factor**2, 0))
    if (pair == "PC" and real and not factor) or (pair == "QC" and reactive and not sine):
        raise InputError(f"{name_of(row)} has a power factor of {factor:g}, from which its power cannot be told.")
    if pair == "PC":
        apparent = real / (factor or 1)
    elif pair == "QC":
        apparent = abs(reactive) / (sine or 1)
    if "P" not in pair:
        size = apparent * factor if "C" in pair else math.sqrt(max(apparent**2 - reactive**2, 0))
        real = -abs(size) if real < 0 else size
    if "Q" not in pair:
        # The flag says "capacitive" of a load. A stored Q has its sign for every class.
        is_negative = reactive < 0 if reactive else number(row, "pf_recap")
        reactive = math.sqrt(max(apparent**2 - real**2, 0)) * (-1 if is_negative else 1)
    return complex(real, reactive) * number(row, "scale0", 1)


def _as_load(tables: DgsTables, row: Row, power: complex) -> None:
    tables.recast(row, "ElmLod", plini=power.real, qlini=power.imag)


def _rewrite_loads(tables: DgsTables, facts: FileFacts) -> None:
    for row in tables.take("ElmLod"):
        _as_load(tables, row, _power(row, LOAD))
    # A medium-voltage load has generation behind it, which is scaled apart.
    netted = []
    for row in tables.take("ElmLodmv"):
        behind = {name: row.get(name, "") for name in ("ID", "loc_name", *MACHINE.values())}
        generation = _power(behind | {"pf_recap": row.get("pfg_recap", "")}, MACHINE) * number(row, "gscale", 1)
        _as_load(tables, row, _power(row, LOAD) - generation)
        if generation and not number(row, "outserv"):
            netted.append(generation.real)
    if netted:
        facts.notes.append(f"Generation behind loads ({len(netted)}, {sum(netted):,.1f} MW) is netted off.")


def _as_fixed(tables: DgsTables, facts: FileFacts, rows: list[Row], per_mw: float, words: str = "") -> None:
    """Machines as loads. `per_mw` is the value that means 1 MW drawn; below 0 they supply, but hold up no island.

    In `words`, {} becomes the count and the MW of those in service.
    """
    for row in rows:
        _as_load(tables, row, _power(row, MACHINE) / per_mw)
    facts.infeeds |= {name_of(row) for row in rows if per_mw < 0}
    if words and (running := [_power(row, MACHINE).real for row in rows if not number(row, "outserv")]):
        facts.notes.append(words.format(f"{len(running)}, {sum(running):,.1f} MW"))


def _rewrite_external_slacks(tables: DgsTables, facts: FileFacts) -> None:
    """As reference machines. pypowsybl would hold them at their stated power, which for a slack is no input."""
    slacks = tables.take("ElmXnet", lambda row: row.get("bustp") == "SL")
    most = max(sum(abs(number(row, "plini")) for row in tables.rows["ElmLod"]) * WITH_LOSSES, 1.0)
    for row in slacks:
        held = {"ip_ctrl": 1, "iv_mode": 1, "usetp": number(row, "usetp", 1)}
        tables.recast(row, "ElmSym", pgini=0, qgini=0, Pmin_uc=-most, Pmax_uc=most, **held)
    if slacks:
        facts.notes.append(f"External grids that are slacks ({len(slacks)}) can each give or take {most:,.1f} MW.")


def _rewrite_generator(tables: DgsTables, facts: FileFacts, row: Row) -> None:
    name = name_of(row)
    power = _power(row, MACHINE)
    row |= {"pgini": str(power.real), "qgini": str(power.imag)}
    facts.unit_kinds[name] = unit_kind(row.get("cCategory", ""), row.get("aCategory", ""))
    if rating := number(row, "sgn") or number(tables.target(row, "typ_id"), "sgn"):
        facts.machine_mva[name] = rating
        row["Pmax_uc"] = row.get("Pmax_uc") or "9999"  # the placeholder, for which the rating is taken
    if number(row, "i_mot") == CONDENSES:
        facts.unit_kinds[name] = CONDENSER
        row |= dict.fromkeys(("pgini", "Pmin_uc", "Pmax_uc"), "0")
