"""What the tables of a study of faults say, as smaller tables and a headline."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from .case import Manifest
from .faults import LOSSLESS, NARROW, NEARLY, RESCUED, SAME_MW, UNHELPED

NEEDY = "case name outcome viable fails_at lost_unsplit_mw bad_voltage_mw lost_mw clear latest_split scheme"


def summaries(cases: pd.DataFrame, tried: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = {"mean_lost_unsplit_mw": ("lost_unsplit_mw", "mean"), "mean_lost_mw": ("lost_mw", "mean")}
    worst_first = cases.sort_values("lost_unsplit_mw", ascending=False, kind="stable")
    return {
        "outcomes": cases.groupby("outcome").agg(faults=("case", "count"), **means).reset_index(),
        # Whatever its outcome: a fault's own trip can lose load, though no relay acts on the swing.
        "needy": worst_first.loc[worst_first["lost_unsplit_mw"] > 0, NEEDY.split()],
        "unviable": worst_first.loc[worst_first["viable"].eq(False), ["case", "name", "scheme", "cause"]],
        "cuts": _serving(cases, tried),
        "narrow": cases.loc[cases["outcome"] == NARROW, ["case", "name", "clear", "lost_unsplit_mw"]],
    }


def _serving(cases: pd.DataFrame, tried: pd.DataFrame) -> pd.DataFrame:
    """In the order in which to arm them: each next scheme serves most of the faults that are still left."""
    best = cases.set_index("case").loc[tried["case"]].set_axis(tried.index)
    is_near = tried["lost_mw"] <= best["lost_mw"] + NEARLY * best["load_mw"]
    saves = tried["lost_mw"] < best["lost_unsplit_mw"] - SAME_MW
    served = dict(list(tried[is_near & saves & tried["scheme"].isin(cases["scheme"])].groupby("scheme")))
    covered: set[int] = set()
    rows: list[dict[Any, Any]] = []
    while served:
        own = served.pop(max(served, key=lambda each: (len(set(served[each]["case"]) - covered), len(served[each]))))
        covered |= set(own["case"])
        counts = {"faults_served": len(own), "with_those_above": len(covered)}
        viable = own["viable"].eq(True).sum() if own["viable"].notna().any() else None
        rows.append({**own.iloc[0], **counts, "viable_in": viable, "plan_file": f"scheme_{len(rows) + 1}.json"})
    return pd.DataFrame(rows, columns=["plan_file", "scheme", "faults_served", "viable_in", "with_those_above"])


def cleared_after(seconds: Iterable[float]) -> str:
    return f"cleared after {' to '.join(f'{each:g}' for each in sorted({min(seconds), max(seconds)}))} s"


def headline(manifest: Manifest, cases: pd.DataFrame) -> str:
    planned, failed = len(manifest["cases"]), (cases["failure"] != "").sum()
    rescued, unhelped, lossless = (cases[cases["outcome"] == each] for each in (RESCUED, UNHELPED, LOSSLESS))
    sentences = [f"{manifest['name']}: {len(cases):,} of {planned:,} faults finished, and {failed} could not be run."]
    if losing := (cases["lost_unsplit_mw"] > 0).sum():
        sentences.append(f"With no plan, load is lost in {losing:,}.")
    if len(rescued):
        splits = (rescued["islands"] > 1).sum()
        sentences.append(f"A scheme saves load in {len(rescued)}, of which {splits} split the grid.")
    if rescued["viable"].notna().any():
        sentences.append(f"It is also viable in {rescued['viable'].eq(True).sum()}.")
    if len(unhelped):
        sentences.append(f"In {len(unhelped)}, no scheme does better than protection alone.")
    if len(lossless):
        sentences.append(f"In {len(lossless)}, relays act and no load is lost.")
    if not len(rescued) + len(unhelped) + len(lossless) and len(cases) > failed:
        sentences.append("None needs a scheme.")
    if len(cases) < planned:
        sentences.append("The calm ones finish first, so the worst may be among the rest.")
    sentences.append(f"They are {cleared_after([case['clear'] for case in manifest['cases']])}.")
    if not manifest["simulation"].get("protection", True):
        sentences.append("They were run without protection: an island whose machines slip counts as lost.")
    if (typical := cases["typical_share"].max()) > 0:
        sentences.append(f"{typical:.0%} of the generation had no data, and ran on {manifest['stand_ins']} stand-ins.")
    return " ".join(sentences)
