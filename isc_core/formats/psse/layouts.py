"""Where each field of a RAW record stands, by the names that RAWX files give them."""

from functools import cache

ABSENT = 10_000  # a position past the end of any line
RATES = " ".join(f"rate{number}" for number in range(1, 13))
OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
# For each kind of line, its fields from each revision on, up to the last that is read.
LAYOUTS: dict[str, dict[int, str]] = {
    "header": {23: "ic sbase rev xfrrat nxfrat basfrq"},
    "bus": {
        23: "ibus ide pl ql gl bl area vm va name baskv zone",
        24: "ibus name baskv ide gl bl area zone vm va",
        31: "ibus name baskv ide area zone owner vm va nvhi nvlo",
    },
    "load": {
        23: "ibus loadid stat area zone pl ql ip iq yp yq",
        34: "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm",
    },
    "fixed shunt": {23: "ibus shntid stat gl bl"},
    "generator": {
        23: f"ibus machid pg qg qt qb vs ireg mbase zr zx rt xt gtap stat rmpct pt pb {OWNERS} wmod",
        35: f"ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb baslod {OWNERS} wmod "
        "wpf droopname name",
    },
    "branch": {
        23: "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 ratio angle gi bi gj bj stat",
        28: "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 gi bi gj bj stat",
        34: f"ibus jbus ckt rpu xpu bpu name {RATES} gi bi gj bj stat bp",
    },
    "switching device": {23: f"ibus jbus ckt xpu {RATES} stat nstat met stype name"},
    "switching device with a rating set": {23: "ibus jbus ckt xpu rsetnam stat nstat met stype name"},
    "rating set": {23: "rsetnam unused rate1"},
    "transformer adjustment": {23: "ibus jbus ckt cont rma rmi vma vmi step tab"},
    "transformer": {23: "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat"},
    "impedances": {23: "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"},
    "winding": {
        23: "windv nomv ang rate1 rate2 rate3 cod cont rma rmi vma vmi ntp tab",
        34: f"windv nomv ang {RATES} cod cont rma rmi vma vmi ntp tab",
        35: f"windv nomv ang {RATES} cod cont node rma rmi vma vmi ntp tab",
    },
    "switched shunt": {
        23: "ibus modsw vswhi vswlo swreg binit",
        29: "ibus modsw vswhi vswlo swreg rmidnt binit",
        30: "ibus modsw vswhi vswlo swreg rmpct rmidnt binit",
        32: "ibus modsw adjm stat vswhi vswlo swreg rmpct rmidnt binit",
        35: "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit",
    },
    "area": {23: "number isw pdes ptol name"},
    "zone": {23: "number name"},
    "two-terminal DC": {23: "name mdc rdc setvl vschd"},
    "two-terminal converter": {23: "ibus"},
    "VSC DC": {23: "name mdc"},
    "VSC converter": {23: "ibus type mode dcset acset aloss bloss minloss smax imax pwf maxq minq"},
    "multi-terminal DC": {23: "name nconv ndcbs ndcln mdc vconv vcmod vconvn"},
    "multi-terminal converter": {23: "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl"},
    "FACTS device": {23: "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2"},
    "GNE device": {23: "name model nterm bus1 bus2"},
    "GNE status": {23: "stat"},
    "induction machine": {23: "ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset"},
    "induction machine with a name": {23: "ibus imid stat sc dc area zone owner name tc bc mbase ratekv pcode pset"},
}


def field_names(kind: str, revision: int) -> list[str]:
    latest = max(first for first in LAYOUTS[kind] if first <= revision)
    return LAYOUTS[kind][latest].split()


@cache
def positions(kind: str, revision: int) -> dict[str, int]:
    of_any_revision = dict.fromkeys(" ".join(LAYOUTS[kind].values()).split(), ABSENT)
    return of_any_revision | {name: position for position, name in enumerate(field_names(kind, revision))}
