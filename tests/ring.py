"""A made-up ring of four buses, 150 MW and two machines, as a RAW file of any revision and as matrices."""

import json

import numpy as np

from samples import flows, load_text

GENERATORS = [(1, 80, 200, 150), (3, 72, 100, 90)]  # bus, MW, MBASE, Pmax
LOADS = {2: (80, 20), 4: (70, 15)}
LINES = [(1, 2, 0.01, 0.05), (2, 3, 0.02, 0.15), (3, 4, 0.01, 0.05)]
KINDS = {1: 3, 2: 1, 3: 2, 4: 1}
MACHINE = "{} 'GENROU' 1 6.5 0.03 0.5 0.05 {} 0 1.8 1.7 0.3 0.55 0.25 0.2 0.1 0.4 /\n"
DYR = MACHINE.format(1, 5) + MACHINE.format(3, 4)


def matrices():
    """With a transformer from 4 to 1, a fixed shunt at 2 and a switched one at 4."""
    shunts = {2: 10, 4: 5}
    bus = [
        [n, kind, *LOADS.get(n, (0, 0)), 0, shunts.get(n, 0), 1, 1, 0, 230, 1, 1.1, 0.9] for n, kind in KINDS.items()
    ]
    gen = [[n, mw, 0, 100, -100, 1.02, base, 1, most, 0] for n, mw, base, most in GENERATORS]
    branch = [[*line, 0.02, 120, 0, 0, 0, 0, 1, -360, 360] for line in LINES]
    branch.append([4, 1, 0.02, 0.15, 0, 120, 0, 0, 1.03, 2, 1, -360, 360])
    return {"version": "2", "baseMVA": 100.0} | {
        name: np.array(rows, dtype=float) for name, rows in (("bus", bus), ("gen", gen), ("branch", branch))
    }


def sections(revision, state=None):
    """Each section's records, in the revision's order. `state` is a solved case whose voltages are stored."""
    voltages = {n: (1, 0) if state is None else state["bus"][n - 1, 7:9].round(5) for n in KINDS}
    rates = "120" + ",0" * (11 if revision >= 34 else 2)
    found = {"bus": []}
    for n, kind in KINDS.items():
        (vm, va), (mw, mvar), shunt = voltages[n], LOADS.get(n, (0, 0)), 10 * (n == 2)
        found["bus"].append(
            f"{n},{kind},{mw},{mvar},0,{shunt},1,{vm},{va},'BUS {n}',230,1" if revision < 24
            else f"{n},'BUS {n}',230,{kind},0,{shunt},1,1,{vm},{va},1" if revision < 31
            else f"{n},'BUS {n}',230,{kind},1,1,1,{vm:.5f},{va}"
        )  # fmt: skip
    if revision >= 24:
        found["load"] = [f"{n},'1',1,1,1,{mw},{mvar}" for n, (mw, mvar) in LOADS.items()]
    if revision >= 31:
        found["fixed shunt"] = ["2,'1',1,0,10"]
    if revision >= 36:
        found["voltage droop control"] = ["'D',1,0,10,-50,100,0.97,1.03,0.95,1.05"]
    node = ",0" * (revision >= 35)
    found["generator"] = [
        f"{n},'1',{mw},0,100,-100,1.02,0{node},{base},0,0.25,0,0,1,1,100,{most},0" for n, mw, base, most in GENERATORS
    ]
    if revision >= 36:
        found["switching device rating set"] = ["'SET','a set',333"]
    name, ratio = "'a line'," * (revision >= 34), "0,0," * (revision < 28)
    found["branch"] = [f"{a},{b},'1',{r},{x},0.02,{name}{rates},{ratio}0,0,0,0,1" for a, b, r, x in LINES]
    if revision >= 34:
        found["system switching device"] = []
    if revision < 28:
        found["branch"].append(f"4,-1,'1',0.02,0.15,0,{rates},1.03,2,0,0,0,0,1")
        found["transformer adjustment"] = ["4,1,'1',0,1.5,0.51,1.5,0.51,0.00625,0"]
    else:
        found["transformer"] = [f"4,1,0,'1',1,1,1,0,0,2,'T',1\n0.02,0.15,100\n1.03,0,2,{rates}\n1,0"]
    switched = {
        23: "4,0,1,1,0,5,1,7", 29: "4,0,1,1,0,' ',5,1,7", 30: "4,0,1,1,0,100,' ',5,1,7",
        32: "4,0,0,1,1,1,0,100,' ',5,1,7", 35: "4,'1',0,0,1,1,1,0,0,100,' ',5,1,1,7",
    }  # fmt: skip
    tail = ["area", "two-terminal dc", *["vsc dc"] * (revision >= 29), *["switched shunt"] * (revision < 31)]
    tail += ["impedance correction", "multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner"]
    tail += ["facts device", "switched shunt", *["gne"] * (revision >= 32), *["induction machine"] * (revision >= 33)]
    found |= {name: [] for name in tail}
    return found | {"area": ["1,0,0,10,'ALL'"], "switched shunt": [switched[max(r for r in switched if r <= revision)]]}


def raw(revision=33, stated=True, state=None, **more):
    """`more` adds records to sections, with underscores for spaces and hyphens."""
    found = sections(revision, state)
    for name in found:
        found[name] += more.pop(name.replace(" ", "_").replace("-", "_"), [])
    assert not more
    lines = [f"0,100.0,{revision},0,1,50.0" if stated else "0 100.0", "A made-up ring", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0"] * (revision >= 35)
    for name, following in zip(found, [*list(found)[1:], "no"], strict=True):
        lines += [*found[name], f"0 / END OF {name.upper()} DATA, BEGIN {following.upper()} DATA"]
    return "\n".join([*lines, "Q", ""])


def rawx():
    """With a series FACTS device."""

    def table(fields, rows):
        return {"fields": fields.split(), "data": rows}

    network = {
        "caseid": table("ic sbase rev basfrq", [0, 100, 35, 50]),
        "bus": table("name ibus ide baskv", [[f"BUS {n}", n, kind, 230] for n, kind in KINDS.items()]),
        "load": table("ibus loadid pl ql", [[n, "1", *power] for n, power in LOADS.items()]),
        "fixshunt": table("ibus bl gl", [[2, 10, None]]),
        "generator": table("ibus pg mbase pt vs qt qb", [[*unit, 1.02, 100, -100] for unit in GENERATORS]),
        "acline": table("ibus jbus rpu xpu bpu rate1", [[*line, 0.02, 120] for line in LINES]),
        "transformer": table("ibus jbus kbus r1_2 x1_2 windv1 ang1 wdg1rate1", [[4, 1, 0, 0.02, 0.15, 1.03, 2, 120]]),
        "swshunt": table("ibus stat binit", [[4, 1, 5], [2, 0, 99]]),
        "facts": table("name ibus jbus mode pdes shmx", [["F", 2, 4, 1, 10, 0]]),
    }
    return json.dumps({"network": network})


def load_raw(folder, text, **keywords):
    return load_text(folder, text, "ring.raw", **keywords)


def with_dyr(folder, dyr, text=None, keyword="inertia"):
    (folder / "ring.dyr").write_text(dyr)
    return load_raw(folder, text or raw(), **{keyword: folder / "ring.dyr"})


def by_branch(grid):
    return dict(zip(grid.branch_names, flows(grid), strict=False))


def says(thing, words):
    return any(words in note for note in thing.notes)
