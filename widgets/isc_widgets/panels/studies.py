"""Which faults need a plan, and where the plan on show holds."""

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets as widgets
import pandas as pd

from isc_core import Fault, FaultStudy, InputError

from .. import figures
from ..scripted.elements import Sheet
from ..scripted.plot import Plot
from ..scripted.transfer import Download, Upload
from ..state.model import Model
from ..state.studies import FAULTS, PLAN, Kept
from ..words import tables
from ..words.markup import html_list, html_table
from .base import View, box, classed, html, label, muted, reveal, set_class

QUESTIONS = {"Which faults need a plan?": FAULTS, "Where does this plan hold?": PLAN}
INTRODUCTIONS = {
    FAULTS: "Run puts a fault at each end of every line, and looks for a scheme wherever protection alone loses load.",
    PLAN: "Run tries the plan on show at 80% to 120% of the demand, after the fault that is set and the worst others.",
}
STARTING = "The cases will appear here as they finish."
TOO_LARGE = "This study is too large to survive a reload. Download its folder to keep it."
LOAD = "Load this case and its plan"


class StudyView(View):
    """Runs or opens a study of the line faults, or of the plan on show. A click loads a case.

    Panels of the same `model` are linked.

    >>> panel = StudyView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        self._studies = studies = model.studies
        super().__init__(model, "isc-study")
        self._question = widgets.Dropdown(options=list(QUESTIONS.items()), tooltip="Question: what to study.")
        self._on_change(classed(self._question, "isc-question"), lambda kind: setattr(studies, "kind", kind))
        clear = model.fault.clear if model.fault else Fault.clear
        self._clear = widgets.FloatSlider(clear, min=0.02, max=max(clear, 0.4), step=0.01)
        run = self._button("Run", lambda: studies.run(round(self._clear.value, 2)), "Start the study, or resume it.")
        self._files = box(
            "isc-row",
            self._download(
                "Its report", "The study as one HTML file", ".html", lambda kept: kept.study.report_html().encode()
            ),
            self._download("Its folder", "Tables, report and plan files, as a zip", ".zip", lambda kept: kept.zipped),
        )
        toolbar = box(
            "isc-toolbar",
            self._question,
            box(
                "isc-field isc-set-duration", label("Cleared after (s)", "How long each line fault lasts."), self._clear
            ),
            classed(run, "mod-primary"),
            Upload("Open…", "A finished study: a zip of its folder.", studies.open),
            self._files,
        )
        self._words, self._map = html("isc-study-words"), Plot(height="auto")
        self._map.on_pick(lambda _, keys: self._act(lambda: studies.load(keys[0])))
        self._lists = classed(Sheet(lambda _, key: self._act(lambda: studies.load(int(key)))), "isc-scrolls")
        self._content = box("isc-halves", self._map, self._lists)
        self._lay_out(toolbar, self._words, self._content)

    def _download(self, words: str, hint: str, ending: str, content: Callable[[Kept], bytes]) -> Download:
        def make() -> tuple[str, bytes] | None:
            with self.model.attempt():
                if (kept := self._studies.on_show()) is None:
                    raise InputError("There is no study yet.")
                return f"study_of_{self._studies.kind}{ending}", content(kept)
            return None

        return Download(words, hint, make)

    def _is_stale(self) -> bool:
        """Its controls stay bright. Only the results fade, as they are drawn."""
        return False

    def _inputs(self) -> tuple[Any, ...]:
        studies, kept = self._studies, self._studies.on_show()
        return studies.kind, kept and kept.study, studies.difference(), studies.is_running

    def _draw(self) -> None:
        studies, kept = self._studies, self._studies.on_show()
        difference = studies.difference()
        self._question.value = studies.kind
        reveal(self._content, kept)
        reveal(self._files, kept and not studies.is_running)
        reveal(self._map, studies.kind == FAULTS)
        set_class(self._content, "isc-stale", difference or studies.is_being_replaced)
        if kept is None:
            self._words.value = muted(STARTING if studies.is_running else INTRODUCTIONS[studies.kind])
            return
        study = kept.study
        doubts = [study.doubt] if study.doubt else []
        if not kept.survives_reload and not studies.is_running:
            doubts.append(TOO_LARGE)
        outdated = [f"This study is for {difference} than the page now has."] if difference else []
        self._words.value = f"<p>{escape(study.headline)}</p>{html_list(outdated + doubts, 'isc-alert')}"
        if isinstance(study, FaultStudy):
            self._map.show(figures.fault_map(study, self.model.inputs.grid))
            self._lists.value = _fault_lists(study) + html_list(study.notes)
        else:
            self._lists.value = study.matrix_html(linked=True) + html_list(study.notes)


def _fault_lists(study: FaultStudy) -> str:
    cuts, cases = study.summaries["cuts"], study.tables["cases"]
    schemes = pd.DataFrame(
        {"Scheme": cuts["scheme"], "Faults served": cuts["faults_served"], "With those above": cuts["with_those_above"]}
    )
    worst = cases.query("lost_unsplit_mw > 0").sort_values("lost_unsplit_mw", ascending=False, kind="stable")
    losses = {
        "Fault": worst["name"],
        "Lost with no plan (MW)": worst["lost_unsplit_mw"].map(tables.number),
        "With its scheme": worst["lost_mw"].where(worst["outcome"] == "rescued").map(tables.number),
    }
    narrow = study.summaries["narrow"]
    parts = {
        "The schemes that serve most faults": (schemes, study.scheme_cases),
        "The faults that lose most": (pd.DataFrame(losses), worst["case"]),
        "Narrow: relays would act if they lasted 0.05 s longer": (
            pd.DataFrame({"Fault": narrow["name"]}),
            narrow["case"],
        ),
    }
    return "".join(
        f"<h3>{title}</h3>" + html_table(frame, most=6, picks=[f"case:{case}" for case in picks], hint=LOAD)
        for title, (frame, picks) in parts.items()
    )
