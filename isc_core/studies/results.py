"""A study's results: its tables, their summaries, and the report."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from ..formats.load import load
from ..grid.fault import Fault
from ..grid.model import Grid
from ..planning.plans.plan import Plan
from ..planning.plans.recommendation import HARMS
from ..planning.problem.settings import Settings
from ..planning.storing.load_plan import load_plan
from ..support.errors import InputError
from ..support.writing import plain
from . import report, summary
from .faults import LOSSLESS, RESCUED, UNHELPED, fault_of
from .held import FAILS, OUTCOMES, checked_plan, state_in
from .schemes import rescued_plan

TITLES = {
    "strategies": "Win rate and mean metrics by strategy",
    "balance": "How often plain HSC and CSC keep every island under W",
    "gains": "Gains in F",
    "shedding": "Estimated against AC shedding, for each distinct island",
    "times": "Times",
    "opened": "The lines that the final plan opens most often",
    "failures": "Failed cases",
}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` and `load_study` return, for the grid called `name` under `settings`.

    `tables` holds `cases`, `plans`, `islands`, `opened` and `times`, joined by the column `case`. They cover
    the finished ones of the `planned` cases. `TITLES` gives the heading of each of the `summaries`.
    `notes` says what was assumed in reading its cases.

    >>> _ = isc.study(isc.load("case9"), "study9", contingencies=[{"demand": 1.1}], k=2, ac=False)
    >>> list(isc.load_study("study9").tables)
    ['cases', 'plans', 'islands', 'opened', 'times']
    """

    TITLES: ClassVar[Mapping[str, str]] = TITLES

    name: str
    settings: Settings
    tables: Mapping[str, pd.DataFrame]
    planned: int
    notes: tuple[str, ...] = ()
    _manifest: Mapping[str, Any] = field(default_factory=dict, init=False)
    _records: Mapping[int, Mapping[str, Any]] = field(default_factory=dict, init=False)

    def is_for(self, grid: Grid) -> bool:
        """Whether `grid` has the buses and branches of the one that was studied."""
        return fingerprint_in(self._manifest) == grid.fingerprint

    @property
    def disturbances(self) -> list[dict[str, Any]]:
        """Those of the grid that a study of faults or of a plan was given, as keywords of `disturb`."""
        return list(self._manifest.get("disturbances", ()))

    @property
    def doubt(self) -> str:
        """Why the machines' data may be another grid's; empty if nothing suggests that."""
        return str(self._manifest.get("doubt", ""))

    @property
    def stand_ins(self) -> str | None:
        """What stood in for missing machine data, as in `load`. None for a study that simulates nothing."""
        return self._manifest.get("stand_ins", "typical") if "simulation" in self._manifest else None

    def _case(self, case: int, grid: Grid | None = None) -> Mapping[str, Any]:
        if grid is not None and not self.is_for(grid):
            raise InputError(f"The study is of {self.name}, and the buses or branches of {grid.name} differ.")
        if case not in self._records:
            raise InputError(f"The study has no finished case {case}.")
        return self._manifest["cases"][case - 1]

    @cached_property
    def regression(self) -> tuple[float, float] | None:
        """The fitted a and b, for `split(shed="regression", regression=…)`. None without AC results."""
        if "islands" not in self.tables:
            return None
        return summary.fit_regression(self.tables["islands"], self.settings.seed)

    @cached_property
    def summaries(self) -> dict[str, pd.DataFrame]:
        """The tables of the report."""
        return self._findings(self.tables["cases"]) | {"failures": summary.failures(self.tables["cases"])}

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        plans = self.tables["plans"]
        return {
            "strategies": summary.by_strategy(plans),
            "balance": summary.balance(cases, self.settings.shares[1]),
            "gains": summary.gains(cases, plans),
            "shedding": summary.shedding_errors(self.tables["islands"], self.settings.seed),
            "times": summary.times(self.tables["times"]),
            "opened": summary.most_opened(self.tables["opened"]),
        }

    def __repr__(self) -> str:
        return " ".join([self.headline, *self.notes])

    @property
    def headline(self) -> str:
        """What it found, in a few sentences."""
        fit = " Regression: a = {:g}, b = {:g}.".format(*self.regression) if self.regression else ""
        return (
            f"{self.name}: {len(self.tables['cases'])} of {self.planned} cases finished, "
            f"{len(self.summaries['failures'])} of them failed. S is by the {self.settings.shed} estimate.{fit}"
        )

    def to_dict(self) -> dict[str, Any]:
        """The number of cases, the regression and the summaries, in JSON's types."""
        return plain({"cases": self.planned, "regression": self.regression, "notes": self.notes, **self.summaries})

    def report(self) -> str:
        """The report, in Markdown."""
        parts = ["# Islanding study", _markdown(repr(self))]
        for name, frame in self.summaries.items():
            if len(frame):
                cells = [list(frame.columns), ["---"] * frame.shape[1], *frame.map(_markdown).to_numpy().tolist()]
                parts += [f"## {self.TITLES[name]}", "\n".join(f"| {' | '.join(row)} |" for row in cells)]
        return "\n\n".join(parts) + "\n"

    def report_html(self) -> str:
        """The report as one HTML file, with figures and no scripts."""
        sections = {self.TITLES[name]: frame for name, frame in self.summaries.items() if name != "times"}
        return report.page(f"Islanding study of {self.name}", self.headline, self._figures(), sections, self.notes)

    def _figures(self) -> dict[str, str]:
        wins = self.summaries["strategies"].dropna(subset="win_percent")
        labels = (wins["method"] + " " + wins["description"]).tolist()
        return {"Which strategy wins": report.bars(labels, {"Share of the cases won": wins["win_percent"]}, "%")}

    def _repr_markdown_(self) -> str:
        return self.report()


@dataclass(frozen=True, eq=False, repr=False)
class FaultStudy(Study):
    """A `Study` of faults. Its `tables` are `cases`, `opened`, `tried` and `times`.

    Where a scheme was sought, `lost_mw` and `lost_unsplit_mw` are the load that is off in the end, with it and
    without. `tried` has that for each of the commonest schemes after each such fault; NaN where it is not advised.

    >>> faults = [isc.Fault(bus=8, clear=0.05)]
    >>> isc.study(isc.load("case9", dynamics="case9"), "faults9", faults=faults).tables["cases"]["outcome"][0]
    'no split needed'
    """

    TITLES: ClassVar[Mapping[str, str]] = {
        "outcomes": "Outcomes",
        "needy": "The faults that lose load under protection alone",
        "cuts": f"The schemes that would serve most, if wired to each, to within {summary.NEARLY:.0%} of the load",
        "narrow": "The faults on which relays would act if they lasted 0.05 s longer",
        "times": TITLES["times"],
        "failures": TITLES["failures"],
    }

    def fault(self, case: int) -> Fault:
        """That of a `case`."""
        return fault_of(self._case(case))

    def plan(self, case: int, grid: Grid) -> Plan | None:
        """The plan that rescues a `case`, simulated on the study's `grid`. None if it needs none, or none helps."""
        asked = self._case(case, grid)
        found, grid = self._records[case], load(grid, stand_ins=self.stand_ins)
        return rescued_plan(grid, asked, found, self._manifest) if found.get("outcome") == RESCUED else None

    @cached_property
    def scheme_cases(self) -> list[int]:
        """For each row of the summary `cuts`, the case that it was found for. The folder has `scheme_N.json` for it."""
        found_for = summary.credited(self.tables["cases"])
        return [int(found_for[row.cut, row.trip, row.shed]) for row in self.summaries["cuts"].itertuples()]

    def _figures(self) -> dict[str, str]:
        worst = self.tables["cases"].query("lost_unsplit_mw > 0").nlargest(report.MOST_BARS, "lost_unsplit_mw")
        series = {"With no plan": worst["lost_unsplit_mw"], "With its best scheme, if one helps": worst["lost_mw"]}
        return {"The faults that lose most load": report.bars(worst["name"].tolist(), series, " MW")}

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {
            "outcomes": summary.outcomes(cases),
            "needy": summary.needy(cases),
            "cuts": summary.serving(cases, self.tables["tried"]),
            "narrow": summary.narrow(cases),
            "times": summary.times(self.tables["times"]),
        }

    @property
    def headline(self) -> str:
        """How many faults lose load, and how many of them a scheme helps."""
        cases = self.tables["cases"]
        typical = cases["typical_share"].max()
        rescued, unhelped, lossless = ((cases["outcome"] == each).sum() for each in (RESCUED, UNHELPED, LOSSLESS))
        by_split = ((cases["outcome"] == RESCUED) & (cases["islands"] > 1)).sum()
        sentences = [
            f"{self.name}: {len(cases):,} of {self.planned:,} faults finished, "
            f"and {len(self.summaries['failures'])} could not be run."
        ]
        if rescued:
            sentences.append(f"A scheme saves load in {rescued}, of which {by_split} split the grid.")
        if unhelped:
            sentences.append(f"In {unhelped}, no scheme does better than protection alone.")
        if lossless:
            sentences.append(f"In {lossless}, relays act and no load is lost.")
        if not rescued + unhelped + lossless:
            sentences.append("None needs a scheme.")
        if len(cases) < self.planned:
            sentences.append("The calm ones finish first, so the worst may be among the rest.")
        if clear := set(cases["clear"].dropna()):
            sentences.append(f"They are {_cleared_after(clear)}.")
        if typical > 0:
            sentences.append(f"{typical:.0%} of the generation had no data, and ran on {self.stand_ins} stand-ins.")
        return " ".join(sentences)


@dataclass(frozen=True, eq=False, repr=False)
class PlanStudy(Study):
    """A `Study` of one plan. Its one table, `cases`, has each one's `outcome`.

    After a fault, that is "not set off", or else compares the load that is off in the end: "does harm", "no effect",
    or "holds" if it saves load and is advised, and "fails" if it is not. `needless_mw` is what a run loses if the plan
    is set off all the same. With no fault, it "fails" where its verdict does, or where more must be shed than it sheds.

    An armed scheme with no fault "holds" if its islands survive the split and solve in AC. One that protects load
    "holds" if that load stays on, and its losses are of that load. For both, `later_mw` is what people must then shed
    to keep the limits; above a tenth of the load, it "fails". Over many states, the summary's shares are by their
    weights, and `plan` takes the states in place of the grid.

    >>> plan = isc.split(isc.load("case39"), 2).best
    >>> isc.study(plan.grid, "held39", plan=plan, levels=[0.9], ac=False).tables["cases"]["outcome"][0]
    'holds'
    """

    TITLES: ClassVar[Mapping[str, str]] = {
        "outcomes": "Outcomes",
        "harms": "Where it does harm",
        "fails": "Where it fails, and why",
        "needless": "If it were set off by faults that should not",
        "failures": TITLES["failures"],
    }

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {
            "outcomes": summary.outcomes(cases).rename(columns={"faults": "cases"}),
            "harms": summary.by_outcome(cases, HARMS),
            "fails": summary.by_outcome(cases, FAILS),
            "needless": summary.needless(cases),
        }

    def fault(self, case: int) -> Fault | None:
        """That of a `case`."""
        fault = self._case(case)["fault"]
        return fault_of(fault) if fault else None

    def plan(self, case: int, grid: Grid) -> Plan:
        """The plan as it was checked in a `case`, on the study's `grid`."""
        asked = self._case(case, grid)
        grid = load(grid, stand_ins=self.stand_ins)
        plan = load_plan(self._manifest["plan"], grid)
        return checked_plan(plan, state_in(grid, asked), asked, self._manifest["ac"], self._manifest["simulation"])

    def is_of(self, plan: Plan) -> bool:
        """Whether `plan` has the actions, the trigger and the conditions of the one that was studied."""
        if "wiring" in self._manifest:
            return bool(self._manifest["wiring"] == plan.wiring)
        if not self.is_for(plan.grid):
            return False
        return load_plan(self._manifest["plan"], plan.grid).wiring == plan.wiring

    def matrix_html(self, linked: bool = False) -> str:
        """Its faults against its states, as an HTML table. `linked` makes each cell a button for the page."""
        return report.matrix(self.tables["cases"], linked)

    def _figures(self) -> dict[str, str]:
        steps = report.steps(self._manifest["plan"])
        return {"The plan": steps, "The plan in each state, after each fault": self.matrix_html()}

    @property
    def headline(self) -> str:
        """How often the plan holds."""
        cases = self.tables["cases"]
        holds, fails, harms, ties, quiet = ((cases["outcome"] == each).sum() for each in OUTCOMES)
        counts = [f"holds in {holds}", f"fails in {fails}", f"does harm in {harms}"]
        if ties:
            counts.append(f"has no effect in {ties}")
        if quiet:
            counts.append(f"is not set off in {quiet}")
        checks = ["in AC"] if self._manifest["ac"] else []
        if cases["lost_mw"].notna().any():
            clear = {case["fault"]["clear"] for case in self._manifest["cases"]}
            checks.append(f"in simulation, with faults {_cleared_after(clear)}")
        words = (
            f"{self.name}: {len(cases)} of {self.planned} cases finished. The plan {', '.join(counts[:-1])} "
            f"and {counts[-1]}; {len(self.summaries['failures'])} could not be run. "
            f"It was checked {' and '.join(checks) or 'for validity alone'}."
        )
        if (shed := cases["shed_first_mw"].max()) >= report.LEAST_SHOWN_MW:
            words += f" The grid cannot serve every state: up to {shed:,.0f} MW is shed first, and no figure counts it."
        return words


def fingerprint_in(manifest: Mapping[str, Any]) -> str:
    """Internal: the grid's `fingerprint`. A study's file joins it with a digest of the grid's data."""
    return str(manifest.get("grid")).partition("-")[0]


def with_record(study: Study, manifest: Mapping[str, Any], summaries: Mapping[int, Mapping[str, Any]]) -> Study:
    """Internal: a study that can make its cases' plans again."""
    vars(study).update({"_manifest": manifest, "_records": summaries})
    return study


def _cleared_after(seconds: set[float]) -> str:
    if len(seconds) == 1:
        return f"cleared after {min(seconds):g} s"
    return f"cleared after {min(seconds):g} to {max(seconds):g} s"


def _markdown(value: Any) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:z,.2f}"
    return re.sub(r"[\\`*\[\]|$!<>&]", lambda found: f"&#{ord(found.group())};", " ".join(str(value).split()))
