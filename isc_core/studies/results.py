"""A study's results: its tables, their summaries, and the report."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from ..formats.load import load
from ..grid.fault import Fault
from ..grid.model import STAND_IN_KINDS, Grid
from ..grid.states.states import States, packed_states, with_machines_of
from ..planning.plans.content import RULE
from ..planning.plans.plan import Plan
from ..planning.problem.settings import Settings
from ..planning.storing.load_plan import load_plan
from ..support.errors import InputError
from ..support.writing import plain
from . import fault_summaries, plan_summaries, report, split_summaries
from .case import Case, Manifest, Record
from .faults import NEARLY, RESCUED, rescued_plan
from .one_plan import PACKED, plan_in_case
from .scenarios import fault_of


class Study:
    """What `study` and `load_study` return, for the grid called `name` under `settings`.

    `tables` holds `cases`, `plans`, `islands`, `opened` and `times`, joined by the column `case`. They cover
    the finished ones of the `planned` cases. `TITLES` gives the heading of each of the `summaries`. `notes` says
    what was assumed, and `version` which one made it. A study that simulates has the grid's `disturbances`, its
    `stand_ins`, and any `doubt` that the machines' data are another grid's.

    >>> _ = isc.study(isc.load("case9"), "study9", contingencies=[{"demand": 1.1}], k=2, ac=False)
    >>> list(isc.load_study("study9").tables)
    ['cases', 'plans', 'islands', 'opened', 'times']
    """

    # Each table's columns after `case`. Times stand apart, so that the others repeat exactly.
    _COLUMNS: ClassVar[Mapping[str, str]] = {
        "cases": "name lines generators demand failure load_mw hsc_largest_share csc_largest_share F_optimum F_bound "
        "proven",
        "plans": "method F C D S S_ac F_ac S_maxflow S_losses F_greedy lines failure",
        "islands": "method island bus_count load_mw reserve_mw volume S_maxflow S_losses S_ac",
        "opened": "from to circuit mw",
        "times": "step seconds",
    }
    TITLES: ClassVar[Mapping[str, str]] = {
        "strategies": "Win rate and mean metrics by strategy",
        "balance": "How often plain HSC and CSC keep every island under W",
        "gains": "Gains in F",
        "shedding": "Estimated against AC shedding, for each distinct island",
        "times": "Times",
        "opened": "The lines that the final plan opens most often",
        "failures": "Failed cases",
    }

    def __init__(self, manifest: Manifest, records: Mapping[int, Record]) -> None:
        self._manifest, self._records = manifest, dict(records)
        for number, record in records.items():
            credited = record.get("credited", {})  # where another fault's scheme does better than its own
            summary = manifest["cases"][number - 1] | record["summary"] | credited.get("summary", {})
            self._records[number] = record | credited | {"cases": [summary]}
        self.name, self.version, self.planned = str(manifest["name"]), str(manifest["version"]), len(manifest["cases"])
        self.settings = Settings.from_dict(manifest["settings"])
        self.notes = tuple(map(str, manifest["notes"]))
        self.disturbances: list[dict[str, Any]] = list(manifest.get("disturbances", ()))
        self.stand_ins: str | None = manifest.get("stand_ins")
        self.doubt = str(manifest.get("doubt", ""))
        self.tables: Mapping[str, pd.DataFrame] = {name: self._table(name) for name in self._COLUMNS}

    def _table(self, name: str) -> pd.DataFrame:
        more = self._manifest.get("more_columns", ()) if name == "cases" else ()
        rows = [{"case": number, **row} for number, record in self._records.items() for row in record.get(name, ())]
        frame = pd.DataFrame(rows, columns=["case", *self._COLUMNS[name].split(), *more])
        frame = frame.map(lambda cell: " ".join(map(str, cell)) if isinstance(cell, list) else cell)
        is_empty = frame.isna().all()
        return frame.astype({each: object if each == "outcome" else float for each in frame if is_empty[each]}).round(6)

    def is_for(self, grid: Grid) -> bool:
        """Whether `grid` has the buses and branches of the one that was studied."""
        return bool(self._manifest["fingerprint"] == grid.fingerprint)

    def _case(self, case: int) -> Case:
        """What was asked of it, and what it found."""
        if case not in self._records:
            raise InputError(f"The study has no finished case {case}.")
        return self._records[case]["cases"][0]

    def _as_studied(self, grid: Grid) -> Grid:
        if not self.is_for(grid):
            raise InputError(f"The study is of {self.name}, and the buses or branches of {grid.name} differ.")
        return load(grid, stand_ins=self.stand_ins) if self.stand_ins in STAND_IN_KINDS else grid

    @cached_property
    def regression(self) -> tuple[float, float] | None:
        """The fitted a and b, for `split(shed="regression", regression=…)`. None without AC results."""
        islands = self.tables.get("islands")
        return None if islands is None else split_summaries.fit_regression(islands, self.settings.seed)

    @cached_property
    def summaries(self) -> dict[str, pd.DataFrame]:
        """The tables of the report."""
        cases = self.tables["cases"]
        found = self._findings(cases) | {"failures": cases.loc[cases["failure"] != "", ["case", "name", "failure"]]}
        if "times" in self.tables:
            steps = self.tables["times"].groupby("step", sort=False)["seconds"]
            found["times"] = steps.agg(median_s="median", most_s="max").reset_index()
        return {name: found[name] for name in self.TITLES}

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {
            "strategies": split_summaries.by_strategy(self.tables["plans"]),
            "balance": split_summaries.balance(cases, self.settings.shares[1]),
            "gains": split_summaries.gains(cases, self.tables["plans"]),
            "shedding": split_summaries.shedding_errors(self.tables["islands"], self.settings.seed),
            "opened": split_summaries.most_opened(self.tables["opened"]),
        }

    def _figures(self) -> dict[str, str]:
        wins = self.summaries["strategies"].dropna(subset="win_percent")
        labels = wins["method"] + " " + wins["description"]
        return {"Which strategy wins": report.bars(labels, {"Share of the cases won": wins["win_percent"]}, "%")}

    @property
    def headline(self) -> str:
        """What it found, in a few sentences."""
        is_history = self._manifest["rule"] < RULE
        return self._headline() + (f" This is by the criteria of version {self.version}." if is_history else "")

    def _headline(self) -> str:
        fit = " Regression: a = {:g}, b = {:g}.".format(*self.regression) if self.regression else ""
        return (
            f"{self.name}: {len(self.tables['cases'])} of {self.planned} cases finished, "
            f"{len(self.summaries['failures'])} of them failed. S is by the {self.settings.shed} estimate.{fit}"
        )

    def __repr__(self) -> str:
        return " ".join([self.headline, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """The number of cases, the regression and the summaries, in JSON's types."""
        return plain({"cases": self.planned, "regression": self.regression, "notes": self.notes, **self.summaries})

    def report(self) -> str:
        """The report, in Markdown."""
        return report.markdown(repr(self), {self.TITLES[name]: frame for name, frame in self.summaries.items()})

    def report_html(self) -> str:
        """The report as one HTML file, with figures and no scripts."""
        tables = {self.TITLES[name]: frame for name, frame in self.summaries.items() if name != "times"}
        return report.page(f"Islanding study of {self.name}", self.headline, self._figures(), tables, self.notes)

    def _repr_markdown_(self) -> str:
        return self.report()


class FaultStudy(Study):
    """A `Study` of faults. Its `tables` are `cases`, `opened`, `tried` and `times`.

    A fault is "rescued" where a scheme helps, and the column `viable` says whether that also meets the criteria. Where
    one was sought, `lost_mw` and `lost_unsplit_mw` are the load that is off in the end, with it and without. `tried`
    has that for each of the commonest schemes after each such fault; NaN where it does not help, or is plainly worse.

    >>> faults = [isc.Fault(bus=8, clear=0.05)]
    >>> isc.study(isc.load("case9", dynamics="case9"), "faults9", faults=faults).tables["cases"]["outcome"][0]
    'no split needed'
    """

    _COLUMNS: ClassVar[Mapping[str, str]] = {
        "cases": "name bus clear lines generators failure outcome viable load_mw fails_at lost_unsplit_mw lost_mw "
        "islands latest_split cut typical_share relay_trips varied_unsplit_mw varied_mw trip shed_mw needless_mw shed "
        "lost_at_first_mw recommendation cause scheme bad_voltage_mw",
        "opened": Study._COLUMNS["opened"],
        "tried": "cut lost_mw trip shed viable scheme",
        "times": Study._COLUMNS["times"],
    }
    TITLES: ClassVar[Mapping[str, str]] = {
        "outcomes": "Outcomes",
        "needy": "The faults that lose load under protection alone",
        "unviable": "Where a scheme saves load but is not viable, and why",
        "cuts": f"The schemes that would serve most, if wired to each, to within {NEARLY:.0%} of the load",
        "narrow": "The faults on which relays would act if they lasted 0.05 s longer",
        "times": Study.TITLES["times"],
        "failures": Study.TITLES["failures"],
    }

    def fault(self, case: int) -> Fault:
        """That of a `case`."""
        return fault_of(self._case(case))

    def plan(self, case: int, grid: Grid) -> Plan | None:
        """The plan that rescues a `case`, simulated on the study's `grid`. None if it needs none, or none helps."""
        grid, found = self._as_studied(grid), self._case(case)
        return rescued_plan(grid, self._manifest, found) if found.get("outcome") == RESCUED else None

    @property
    def scheme_cases(self) -> list[int]:
        """For each row of the summary `cuts`, the case that it was found for. The folder has `scheme_N.json` for it."""
        return self.tables["cases"].groupby("scheme")["case"].first()[self.summaries["cuts"]["scheme"]].tolist()

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return fault_summaries.summaries(cases, self.tables["tried"])

    def _figures(self) -> dict[str, str]:
        worst = self.summaries["needy"].head(report.MOST_BARS)
        series = {"With no plan": worst["lost_unsplit_mw"], "With its best scheme, if one helps": worst["lost_mw"]}
        return {"The faults that lose most load": report.bars(worst["name"], series, " MW")}

    def _headline(self) -> str:
        return fault_summaries.headline(self._manifest, self.tables["cases"])


class PlanStudy(Study):
    """A `Study` of one plan. Its one table, `cases`, has the `Assessment` of each, as a plan's `state_table` does.

    The `outcome` is "holds", "fails", "does harm", "no effect" or "not set off", and `cause` names any breach.
    `lost_mw` is what the whole grid loses in the run, and `later_mw` what people must then shed. `plan_mw` and
    `alone_mw` are the load that is off in the end, with the plan and without; of a plan that protects load, they are
    of that load. `needless_mw` is what a run loses if the plan is set off all the same.

    >>> plan = isc.split(isc.load("case39"), 2).best
    >>> isc.study(plan.grid, "held39", plan=plan, levels=[0.9], ac=False).tables["cases"]["outcome"][0]
    'holds'
    """

    _COLUMNS: ClassVar[Mapping[str, str]] = {
        "cases": "name state lines generators demand weight fault_name failure outcome holds passes_ac "
        "passes_simulation cause judged_mw alone_mw plan_mw lost_alone_mw lost_mw protected_lost_alone_mw "
        "protected_lost_mw later_mw needless_mw shed_first_mw set_off_at bands"
    }
    TITLES: ClassVar[Mapping[str, str]] = {
        "outcomes": "Outcomes",
        "harms": "Where it does harm",
        "fails": "Where it fails, and why",
        "later": "Where it holds, but people must then shed most",
        "needless": "If it were set off by faults that should not",
        "unsolved": "States with no power flow, which never count as held",
        "failures": Study.TITLES["failures"],
    }

    def fault(self, case: int) -> Fault | None:
        """That of a `case`."""
        found = self._case(case)
        return fault_of(found["fault"]) if found["fault"] else Fault(**found["event"]) if found.get("event") else None

    def plan(self, case: int, grid: Grid | States) -> Plan:
        """The plan with its `assessment` in a `case`. For a study over states, give those in place of the `grid`."""
        whole, asked = self._as_studied(grid.grid if isinstance(grid, States) else grid), self._case(case)
        if "state_id" in asked:
            if not isinstance(grid, States):
                raise InputError("A study's folder does not keep its states. Give them in place of the grid.")
            states = with_machines_of(load_plan(self._manifest["plan"], whole).grid, grid)[[asked["state"]]]
            whole, asked = states.grid, {**asked, PACKED: packed_states(states)[0]}
            if asked[PACKED].identity != asked["state_id"]:
                raise InputError(f"The state {asked['state']} is not the one that was studied.")
        return plan_in_case(whole, self._manifest, asked)

    def is_of(self, plan: Plan) -> bool:
        """Whether `plan` has the actions, the trigger and the conditions of the one that was studied."""
        if not self.is_for(plan.grid):
            return False
        return plan.wiring == (self._manifest["wiring"] or load_plan(self._manifest["plan"], plan.grid).wiring)

    def matrix_html(self, linked: bool = False) -> str:
        """Its faults against its states, as an HTML table. `linked` makes each cell a button for the page."""
        return report.matrix(self.tables["cases"], linked)

    @cached_property
    def _all_cases(self) -> pd.DataFrame:
        return plan_summaries.all_cases(self._manifest, self.tables["cases"])

    def _findings(self, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return plan_summaries.summaries(self._manifest, cases, self._all_cases)

    def _figures(self) -> dict[str, str]:
        figures = {"The plan": report.steps(self._manifest["plan"])}
        if has_many := self._all_cases["state"].nunique() > report.MOST_COLUMNS:
            figures["Each state"] = report.calendar(self._all_cases)
        if not has_many or self.tables["cases"]["fault_name"].nunique() > 1:
            figures["The plan in each state, after each fault"] = self.matrix_html()
        return figures

    def _headline(self) -> str:
        return plan_summaries.headline(self._manifest, self.tables["cases"], self.summaries["outcomes"])
