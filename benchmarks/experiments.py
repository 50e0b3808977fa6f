"""Run or resume the paper's experiments, and store the tables that the lesson and the manual show."""

import sys

import pandas as pd

import isc_core as isc
from common import CACHE

COUNTS = {"case118": 100, "case2383wp": 40, "case9241pegase": 10}
PROVEN = 35  # of case118's. A proof takes ten times as long as all the rest of a case
SEED = 1
STORED = isc.data_path("experiments")


def run(system: str, prove: bool = False) -> isc.Study:
    folder, count = CACHE / f"{'proven' if prove else 'paper'}_{system}", PROVEN if prove else COUNTS[system]
    print(f"{system}: {count} cases in {folder}", file=sys.stderr)
    return isc.study(isc.load(system), folder, count, optimum=prove, paper=True, seed=SEED)


def stored_tables(study: isc.Study) -> dict[str, pd.DataFrame]:
    islands = study.tables["islands"][["case", "reserve_mw", "volume", "S_maxflow", "S_ac"]].dropna().round(1)
    return {name: study.summaries[name].round(3) for name in ("strategies", "balance", "gains", "shedding")} | {
        "islands": islands
    }


if __name__ == "__main__":
    studies = {system: run(system) for system in COUNTS}
    tables = {system: stored_tables(study) for system, study in studies.items()}
    proven = stored_tables(run("case118", prove=True))["gains"]
    against_optimum = proven[proven["comparison"].str.contains("optimum")]
    tables["case118"]["gains"] = pd.concat([tables["case118"]["gains"], against_optimum])
    for name in tables["case118"]:
        joined = pd.concat({system: own[name] for system, own in tables.items()}, names=["system", "row"])
        joined.droplevel("row").to_csv(STORED / f"{name}.csv")
    for study in studies.values():
        print(study.report())
