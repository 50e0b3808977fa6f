"""Run or resume the paper's experiments, and store the tables that the lesson and the manual show."""

import sys

import pandas as pd

import isc_core as isc
from common import CACHE

COUNTS = {"case118": 100, "case2383wp": 40, "case9241pegase": 10}
SEED = 1
STORED = isc.data_path("experiments")


def run(system: str) -> isc.Study:
    folder, prove = CACHE / f"paper_{system}", system == "case118"
    print(f"{system}: {COUNTS[system]} cases in {folder}", file=sys.stderr)
    return isc.study(isc.load(system), folder, COUNTS[system], optimum=prove, paper=True, seed=SEED)


def stored_tables(study: isc.Study) -> dict[str, pd.DataFrame]:
    islands = study.tables["islands"][["case", "reserve_mw", "volume", "S_maxflow", "S_ac"]].dropna().round(1)
    return {name: study.summaries[name].round(3) for name in ("strategies", "balance", "gains", "shedding")} | {
        "islands": islands
    }


if __name__ == "__main__":
    studies = {system: run(system) for system in COUNTS}
    tables = {system: stored_tables(study) for system, study in studies.items()}
    for name in tables["case118"]:
        joined = pd.concat({system: own[name] for system, own in tables.items()}, names=["system", "row"])
        joined.droplevel("row").to_csv(STORED / f"{name}.csv")
    for study in studies.values():
        print(study.report())
