"""The results of a plan's study over many states."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from ..formats.load import load
from ..grid.fault import Fault
from ..grid.model import Grid
from ..grid.states.states import States, packed_states, with_machines_of
from ..planning.plans.plan import Plan
from ..planning.plans.recommendation import HARMS, NO_EFFECT, NOT_SET_OFF
from ..planning.storing.load_plan import load_plan
from ..support.errors import InputError
from ..support.words import counted, megawatts
from . import report, summary
from .held import FAILS, HOLDS, state_in
from .results import PlanStudy
from .state_cases import COLLAPSE, checked_in

NOT_RUN, NO_FLOW, WAITING = "could not be run", "no power flow", "not finished"
# Worst first. A state with several faults is drawn by its worst.
COLOURS = {
    FAILS: "#b3261e",
    HARMS: "#e08a00",
    NOT_RUN: "#6b3fa0",
    NO_FLOW: "#1f2933",
    WAITING: "#eef1f4",
    NO_EFFECT: "#a9b4bf",
    HOLDS: "#a8d5b8",
    NOT_SET_OFF: "#cfe0ee",
}
VERBS = {HOLDS: "holds", FAILS: "fails", HARMS: "does harm", NO_EFFECT: "has no effect", NOT_SET_OFF: "is not set off"}
MOST_LATER_LISTED = 15
LEAST_LATER_MW = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class StatesStudy(PlanStudy):
    """A `PlanStudy` over many states, or of a scheme that is armed or protects load."""

    TITLES: ClassVar[Mapping[str, str]] = {
        **PlanStudy.TITLES,
        "later": "Where it holds, but people must then shed most",
        "unsolved": "States with no power flow, which never count as held",
    }

    @cached_property
    def _everything(self) -> pd.DataFrame:
        """A row for each case, finished or not, and for each state that has no power flow."""
        asked = pd.DataFrame(self._manifest["cases"]).reindex(columns=["state", "time", "weight"])
        found = self.tables["cases"].set_index("case")[["outcome", "lost_mw", "lost_unsplit_mw"]]
        asked = asked.set_axis(asked.index + 1).join(found.fillna({"outcome": NOT_RUN})).fillna({"outcome": WAITING})
        faults_each = len(asked) // asked["state"].nunique()
        unsolved = [
            {"state": row["name"], "time": row["time"], "weight": row["weight"], "outcome": NO_FLOW}
            for row in self._manifest["unsolved"]
        ]
        return pd.DataFrame(asked.to_dict("records") + unsolved * faults_each)

    @property
    def _protects(self) -> bool:
        return bool(self.settings.protect)

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        later = cases[(cases["outcome"] == HOLDS) & (cases["later_mw"] >= LEAST_LATER_MW)]
        worst = {outcome: summary.by_outcome(cases, outcome) for outcome in (HARMS, FAILS)}
        if cases["bands"].notna().any():
            for frame in worst.values():
                frame.insert(2, "bands", cases["bands"][frame.index])
        return {
            "outcomes": _weighted_outcomes(self._everything),
            "harms": worst[HARMS],
            "fails": worst[FAILS],
            "later": later.nlargest(MOST_LATER_LISTED, "later_mw")[["case", "name", "load_mw", "lost_mw", "later_mw"]],
            "needless": summary.needless(cases),
            "unsolved": pd.DataFrame(self._manifest["unsolved"], columns=["name", "weight", "cause"]),
        }

    def fault(self, case: int) -> Fault | None:
        """That of a `case`."""
        return super().fault(case) or (Fault(**event) if (event := self._records[case].get("event")) else None)

    def plan(self, case: int, grid: Grid | States) -> Plan:
        """The plan as it was checked in a `case`. For a study over states, give those in place of the `grid`."""
        asked = self._case(case, grid.grid if isinstance(grid, States) else grid)
        whole = load(grid.grid if isinstance(grid, States) else grid, stand_ins=self.stand_ins)
        plan = load_plan(self._manifest["plan"], whole)
        if "state_id" not in asked:
            state = state_in(whole, asked)
        elif not isinstance(grid, States):
            raise InputError("A study's folder does not keep its states. Give them in place of the grid.")
        else:
            own = with_machines_of(plan.grid, grid)[[asked["state"]]]
            if packed_states(own)[0].identity != asked["state_id"]:
                raise InputError(f"The state {asked['state']} is not the one that was studied.")
            state = own[0]
        return checked_in(plan, state, asked, self._manifest["ac"], self._manifest["simulation"])

    def _figures(self) -> dict[str, str]:
        cases = self._everything
        if cases["state"].nunique() <= report.MOST_STATES:
            return super()._figures()
        worst = cases.sort_values("outcome", key=lambda each: each.map(list(COLOURS).index), kind="stable")
        states = worst.drop_duplicates("state").sort_index()
        return {"The plan": report.steps(self._manifest["plan"]), "Each state": report.calendar(states, COLOURS)}

    @property
    def headline(self) -> str:
        """How often the plan holds, by the states' weights."""
        cases, outcomes = self.tables["cases"], self.summaries["outcomes"].set_index("outcome")
        counts = [
            f"{verb} in {outcomes['cases'][outcome]:,} ({outcomes['share_percent'][outcome]:.1f}%)"
            for outcome, verb in VERBS.items()
            if outcome in outcomes.index
        ]
        sentences = [f"{self.name}: {len(cases):,} of {self.planned:,} cases finished."]
        if counts:
            sentences.append(f"The plan {' and '.join(filter(None, [', '.join(counts[:-1]), counts[-1]]))}.")
        if self._everything["weight"].nunique() > 1:
            sentences.append("Shares are by the states' weights.")
        if failed := len(self.summaries["failures"]):
            sentences.append(f"{failed:,} could not be run.")
        if unsolved := len(self._manifest["unsolved"]):
            sentences.append(f"{counted(unsolved, 'other state')} had no power flow, which counts as not held.")
        sentences.append(self._method())
        later = cases["later_mw"][(cases["outcome"] == HOLDS) & (cases["later_mw"] >= LEAST_LATER_MW)]
        if len(later):
            sentences.append(
                f"In {len(later):,} where it holds, people must then shed more to keep the limits: "
                f"up to {megawatts(later.max())} MW."
            )
        if (shed := cases["shed_first_mw"].max()) >= report.LEAST_SHOWN_MW:
            sentences.append(f"Up to {shed:,.0f} MW is shed to reach a state at all, and no figure counts it.")
        return " ".join(sentences)

    def _method(self) -> str:
        first = self._manifest["cases"][0]
        checks = ["in AC"] if self._manifest["ac"] else []
        if first["fault_name"]:
            checks.append(f"in simulation, after {'each fault' if first['fault'] else COLLAPSE}")
        elif "arming" in self._manifest["plan"]:
            checks.append("in simulation, with no fault")
        words = f"It was checked {' and '.join(checks) or 'for validity and by the estimate of shedding'}."
        if self._protects and first["fault_name"]:
            words += " It is judged by the protected load, and losses are of that load."
        return words


def _weighted_outcomes(cases: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for outcome, own in cases.groupby("outcome"):
        weights = own["weight"] + 1e-12
        means = (np.average(own[name].astype(float), weights=weights) for name in ("lost_unsplit_mw", "lost_mw"))
        rows.append((outcome, len(own), 100 * own["weight"].sum() / cases["weight"].sum(), *means))
    columns = ["outcome", "cases", "share_percent", "mean_lost_unsplit_mw", "mean_lost_mw"]
    return pd.DataFrame(rows, columns=columns).sort_values("cases", ascending=False, kind="stable", ignore_index=True)
