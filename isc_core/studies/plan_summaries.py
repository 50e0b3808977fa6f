"""What the table of a study of one plan says, as smaller tables and a headline."""

import numpy as np
import pandas as pd

from ..planning.assessing.assessment import FAILS, HARMS, HOLDS, NO_EFFECT, NOT_SET_OFF
from ..support.words import counted, megawatts
from .case import Manifest
from .fault_summaries import cleared_after

NOT_RUN, NO_FLOW, WAITING = "could not be run", "no power flow", "not finished"
VERBS = {HOLDS: "holds", FAILS: "fails", HARMS: "does harm", NO_EFFECT: "has no effect", NOT_SET_OFF: "is not set off"}
MOST_LATER_LISTED = 15
LEAST_LATER_MW = 0.05
LEAST_SHOWN_MW = 0.5  # in whole MW, less would read as 0


def all_cases(manifest: Manifest, cases: pd.DataFrame) -> pd.DataFrame:
    """A row for each case, finished or not, and for each that a state with no power flow would have had."""
    asked = pd.DataFrame(manifest["cases"], columns=["state", "time", "weight", "fault_name"])
    found = cases.set_index("case")[["outcome", "alone_mw", "plan_mw"]].fillna({"outcome": NOT_RUN})
    rows = asked.set_axis(asked.index + 1).join(found).fillna({"outcome": WAITING}).to_dict("records")
    unsolved = [row | {"state": row["name"], "outcome": NO_FLOW} for row in manifest["unsolved"]]
    return pd.DataFrame(rows + unsolved * (len(asked) // asked["state"].nunique()))


def summaries(manifest: Manifest, cases: pd.DataFrame, everything: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def worst(chosen: pd.DataFrame, by: str, *columns: str) -> pd.DataFrame:
        return chosen.sort_values(by, ascending=False, kind="stable")[["case", "name", *columns]]

    why = [*["bands"] * bool(cases["bands"].notna().any()), "alone_mw", "plan_mw", "cause"]
    return {
        "outcomes": _weighted_outcomes(everything),
        "harms": worst(cases[cases["outcome"] == HARMS], "plan_mw", *why),
        "fails": worst(cases[cases["outcome"] == FAILS], "plan_mw", *why),
        "later": worst(_shed_later(cases), "later_mw", "plan_mw", "later_mw").head(MOST_LATER_LISTED),
        "needless": worst(cases.dropna(subset="needless_mw"), "needless_mw", "alone_mw", "needless_mw"),
        "unsolved": pd.DataFrame(manifest["unsolved"], columns=["name", "weight", "cause"]),
    }


def _shed_later(cases: pd.DataFrame) -> pd.DataFrame:
    return cases[(cases["outcome"] == HOLDS) & (cases["later_mw"] >= LEAST_LATER_MW)]


def _weighted_outcomes(cases: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for outcome, own in cases.groupby("outcome"):
        means = (np.average(own[name].astype(float), weights=own["weight"] + 1e-12) for name in ("alone_mw", "plan_mw"))
        rows.append((outcome, len(own), 100 * own["weight"].sum() / cases["weight"].sum(), *means))
    columns = ["outcome", "cases", "share_percent", "mean_alone_mw", "mean_plan_mw"]
    return pd.DataFrame(rows, columns=columns).sort_values("cases", ascending=False, kind="stable", ignore_index=True)


def headline(manifest: Manifest, cases: pd.DataFrame, outcomes: pd.DataFrame) -> str:
    asked, by_outcome = manifest["cases"], outcomes.set_index("outcome")
    counts = [
        f"{verb} in {by_outcome['cases'][outcome]:,} ({by_outcome['share_percent'][outcome]:.1f}%)"
        for outcome, verb in VERBS.items()
        if outcome in by_outcome.index
    ]
    sentences = [f"{manifest['name']}: {len(cases):,} of {len(asked):,} cases finished."]
    if counts:
        sentences.append(f"The plan {' and '.join(filter(None, [', '.join(counts[:-1]), counts[-1]]))}.")
    if len({each["weight"] for each in [*asked, *manifest["unsolved"]]}) > 1:
        sentences.append("Shares are by the states' weights.")
    if failed := (cases["failure"] != "").sum():
        sentences.append(f"{failed:,} could not be run.")
    if unsolved := len(manifest["unsolved"]):
        sentences.append(f"{counted(unsolved, 'other state')} had no power flow, which counts as not held.")
    if counts:
        sentences.append(_what_was_tried(manifest, is_simulated=bool(cases["lost_mw"].notna().any())))
    if len(later := _shed_later(cases)["later_mw"]):
        most = f"up to {megawatts(later.max())} MW"
        sentences.append(f"In {len(later):,} where it holds, people must then shed more to keep the limits: {most}.")
    if (shed := cases["shed_first_mw"].max()) >= LEAST_SHOWN_MW:
        sentences.append(f"Up to {shed:,.0f} MW is shed to reach a state at all, and no figure counts it.")
    return " ".join(sentences)


def _what_was_tried(manifest: Manifest, is_simulated: bool) -> str:
    in_ac, first = "checked in AC" if manifest["ac"] else "not checked in AC", manifest["cases"][0]
    if not is_simulated:
        return f"It was {in_ac}, and not simulated."
    event = f"after {first['fault_name']}" if first["fault_name"] else "as a split from calm"
    if first["fault"]:
        event = f"after faults that are {cleared_after([case['fault']['clear'] for case in manifest['cases']])}"
    models = ", on generic machine models" if manifest.get("is_generic") else ""
    protects = " Its losses are of the protected load." if manifest["settings"].get("protect") else ""
    return f"It was simulated {event}{models}, and {in_ac}.{protects}"
