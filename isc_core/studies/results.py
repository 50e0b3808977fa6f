"""A study's results: its tables, their summaries, and the report."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from ..problem.settings import Settings
from ..support.writing import plain
from . import summary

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

    @cached_property
    def regression(self) -> tuple[float, float] | None:
        """The fitted a and b, for `split(shed="regression", regression=…)`. None without AC results."""
        return summary.fit_regression(self.tables["islands"], self.settings.seed)

    @cached_property
    def summaries(self) -> dict[str, pd.DataFrame]:
        """The tables of the report."""
        cases, plans = self.tables["cases"], self.tables["plans"]
        return {
            "strategies": summary.by_strategy(plans),
            "balance": summary.balance(cases, self.settings.shares[1]),
            "gains": summary.gains(cases, plans),
            "shedding": summary.shedding_errors(self.tables["islands"], self.settings.seed),
            "times": summary.times(self.tables["times"]),
            "opened": summary.most_opened(self.tables["opened"]),
            "failures": cases.loc[cases["failure"] != "", ["case", "name", "failure"]],
        }

    def __repr__(self) -> str:
        fit = " Regression: a = {:g}, b = {:g}.".format(*self.regression) if self.regression else ""
        return (
            f"{self.name}: {len(self.tables['cases'])} of {self.planned} cases finished, "
            f"{len(self.summaries['failures'])} of them failed. S is by the {self.settings.shed} estimate.{fit}"
        ) + "".join(f" {note}" for note in self.notes)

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

    def _repr_markdown_(self) -> str:
        return self.report()


@dataclass(frozen=True, eq=False, repr=False)
class FaultStudy(Study):
    """A `Study` of faults. Its `tables` are `cases`, `opened`, `tried` and `times`.

    `tried` has the load that each of the commonest schemes loses after each fault that was rescued.

    >>> faults = [isc.Fault(bus=8, clear=0.05)]
    >>> isc.study(isc.load("case9", dynamics="case9"), "faults9", faults=faults).tables["cases"]["outcome"][0]
    'no split needed'
    """

    TITLES: ClassVar[Mapping[str, str]] = {
        "outcomes": "Outcomes",
        "needy": "The faults that need a split",
        "cuts": f"The schemes that serve most of them, to within {summary.NEARLY:.0%} of the load of each one's best",
        "times": TITLES["times"],
        "failures": TITLES["failures"],
    }

    @cached_property
    def regression(self) -> None:
        """None, as nothing is fitted."""

    @cached_property
    def summaries(self) -> dict[str, pd.DataFrame]:
        """The tables of the report."""
        cases = self.tables["cases"]
        return {
            "outcomes": summary.outcomes(cases),
            "needy": summary.needy(cases),
            "cuts": summary.serving(cases, self.tables["tried"]),
            "times": summary.times(self.tables["times"]),
            "failures": cases.loc[cases["failure"] != "", ["case", "name", "failure"]],
        }

    def __repr__(self) -> str:
        cases, typical = self.tables["cases"], self.tables["cases"]["typical_share"].max()
        sentences = [
            f"{self.name}: {len(cases)} of {self.planned} faults finished, "
            f"{len(self.summaries['needy'])} need a split, and {len(self.summaries['failures'])} could not be run."
        ]
        if typical >= 0:
            sentences.append(f"{typical:.0%} of the generation ran on typical data.")
        return " ".join([*sentences, *self.notes])


def _markdown(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:z,.2f}"
    return re.sub(r"[\\`*\[\]|$!<>&]", lambda found: f"&#{ord(found.group())};", " ".join(str(value).split()))
