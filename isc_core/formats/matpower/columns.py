"""MATPOWER's names for the columns of its matrices."""

from ...grid.model import ISOLATED, PQ, PV, REFERENCE

INPUT_COLUMNS = {
    "bus": str.split("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    "gen": str.split(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
    ),
    "branch": str.split("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"),
    "dcline": str.split("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"),
}
# The columns that our tables hold unchanged, with our names for them.
UNCHANGED = {
    "bus": {name: name.lower() for name in ("PD", "QD", "GS", "BS", "VM", "VA", "VMAX", "VMIN")} | {"BASE_KV": "kv"},
    "gen": {name: name.lower() for name in ("PG", "QG", "QMAX", "QMIN", "PMAX", "PMIN")} | {"VG": "vset"},
    "branch": {"RATE_A": "rate", "SHIFT": "shift"},
}
# These follow the inputs in a solved case.
RESULT_COLUMNS = {
    "bus": str.split("LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "gen": str.split("MU_PMAX MU_PMIN MU_QMAX MU_QMIN"),
    "branch": str.split("PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"),
}


def _numbers(matrix: str, order: str = "") -> dict[str, int]:
    """Each column's number, counted from 1. Those named in `order` come first."""
    numbers = {name: number for number, name in enumerate(INPUT_COLUMNS[matrix] + RESULT_COLUMNS[matrix], 1)}
    return {name: numbers[name] for name in order.split()} | numbers


# What MATPOWER's idx_ functions return, in their order, which is not always that of the columns.
CONSTANTS_BY_FUNCTION = {
    "idx_bus": {"PQ": PQ, "PV": PV, "REF": REFERENCE, "NONE": ISOLATED} | _numbers("bus"),
    "idx_brch": _numbers(
        "branch", "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST"
    ),
    "idx_gen": _numbers("gen", "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN"),
}
CHANGE_CONSTANTS = {
    "CT_LABEL": 1, "CT_PROB": 2, "CT_TABLE": 3,
    "CT_TBUS": 1, "CT_TGEN": 2, "CT_TBRCH": 3, "CT_TAREABUS": 4, "CT_TAREAGEN": 5, "CT_TAREABRCH": 6,
    "CT_ROW": 4, "CT_COL": 5, "CT_CHGTYPE": 6, "CT_REP": 1, "CT_REL": 2, "CT_ADD": 3, "CT_NEWVAL": 7,
    "CT_TLOAD": 7, "CT_TAREALOAD": 8,
    "CT_LOAD_ALL_PQ": 1, "CT_LOAD_FIX_PQ": 2, "CT_LOAD_DIS_PQ": 3,
    "CT_LOAD_ALL_P": 4, "CT_LOAD_FIX_P": 5, "CT_LOAD_DIS_P": 6,
    "CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2,
}  # fmt: skip
CONSTANTS_BY_FUNCTION["idx_ct"] = CHANGE_CONSTANTS
