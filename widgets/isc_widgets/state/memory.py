"""Work that outlives a reload. Each visit has its own kernel, so it is kept as JSON in the browser's tab."""

import json
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import isc_core as isc

from .catalogue import PUBLISHED
from .model import Model
from .request import Answer, Disturbance, Request, state_of
from .uploads import Opened, grid_of

# Browsers give a tab about 5 million characters. A larger plan is kept without its AC check.
LONGEST_PLAN = 400_000
CURRENT = ""


class Memory:
    """`text` has the plan on show and the pins. Those of a grid that is not open wait until it is."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._waiting: dict[str, Any] = {}
        self._tried: list[isc.Grid] = []
        self._plans: WeakKeyDictionary[isc.Plan, Any] = WeakKeyDictionary()

    @property
    def text(self) -> str:
        model = self.model
        answers = ({CURRENT: model._answer} if model._answer else {}) | model._pins
        return json.dumps({name: self._entry(answer) for name, answer in answers.items()} | self._waiting)

    def _entry(self, answer: Answer) -> dict[str, Any]:
        plan, request = answer.plan, answer.request
        if plan not in self._plans:
            stored = plan.to_dict()
            self._plans[plan] = stored if len(json.dumps(stored)) < LONGEST_PLAN else stored | {"ac": None}
        return {
            "plan": self._plans[plan],
            "settings": isc.Settings.from_dict(request.settings).to_dict(),
            "disturbance": request.disturbance,
            "has_machines": bool(request.base.dynamics),
        }

    def recall(self, text: str) -> None:
        try:
            entries = dict(json.loads(text or "{}"))
            self._waiting = {name: entry for name, entry in entries.items() if entry["plan"]["case"]["name"]}
        except (ValueError, TypeError, KeyError):
            return
        self.resume()

    def resume(self) -> None:
        """Bring back what waits, if there is a grid that has not been tried for it."""
        model = self.model
        if self._waiting and self._tried != model._grids:
            self._tried = list(model._grids)
            model._open(lambda run: self._restored(run.watched()))

    def _restored(self, watched: Mapping[str, Any]) -> Opened:
        model, answers, missing = self.model, {}, {}
        known = [model._request.base, *model._grids]
        for name, entry in list(self._waiting.items()):
            case = entry["plan"]["case"]
            if case["source"] not in isc.cases() and all(grid.fingerprint != case["fingerprint"] for grid in known):
                missing[str(case["source"] or case["name"])] = True
                continue
            del self._waiting[name]
            answers[name] = answer = _answer(entry, known, watched)
            known.insert(0, answer.request.base)
        words = f"Upload {' and '.join(missing)} again to get your work on it back." if missing else ""
        current = answers.pop(CURRENT, None) or model._answer
        model._publish(_pins=dict(sorted((model._pins | answers).items())), error=words)
        if current is None:
            return Opened(known[0], is_new=False)
        notice = "Your work is back." if not missing else ""
        return Opened(current.request.base, False, current.plan, request=current.request, notice=notice)

    def forget_waiting_plan(self) -> None:
        """Once the user works on, that work is what a reload should bring back."""
        self._waiting.pop(CURRENT, None)


def _answer(entry: Mapping[str, Any], known: list[isc.Grid], watched: Mapping[str, Any]) -> Answer:
    stored, (lines, generators, demand) = entry["plan"], entry["disturbance"]
    case, disturbance = stored["case"], Disturbance(tuple(lines), tuple(generators), demand)
    same = [grid for grid in known if (grid.fingerprint, grid.source) == (case["fingerprint"], case["source"])]
    same = [grid for grid in same if bool(grid.dynamics) == entry["has_machines"]]
    base = same[0] if same else grid_of(stored, known, watched)
    if entry["has_machines"] and not base.dynamics and base.source in PUBLISHED and not case.get("dynamics"):
        base = isc.load(base, dynamics=base.source)
    plan = isc.load_plan(stored, base, **watched)
    base = Request.behind(plan, base).base if disturbance != Disturbance() else state_of(plan)
    return Answer(plan, Request(base, disturbance, dict(entry["settings"])), [])
