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
        self._kept: tuple[Answer | None, Request | None] = (None, None)  # and the request that is being searched
        self._written: tuple[Any, str] = (None, "")

    @property
    def text(self) -> str:
        model = self.model
        self._follow()
        (answer, asked), fault = self._kept, model.fault
        if (facts := (answer, asked, fault, model._pins, tuple(self._waiting))) != self._written[0]:
            entries = {name: self._entry(pin) for name, pin in model._pins.items()}
            if answer is not None:
                extras = {
                    "asked": asked and _typed(asked),
                    "stays_held": model.held,
                    "fault": fault and fault.to_dict(),
                }
                entries[CURRENT] = self._entry(answer) | extras
            self._written = facts, json.dumps(entries | self._waiting)
        return self._written[1]

    def _follow(self) -> None:
        """A search's passing plans are not worth writing down. What it was asked is, as a reload may cut it short."""
        model, (answer, asked) = self.model, self._kept
        if "plan" not in model._stages:
            answer, asked = model._answer, None
        elif model.stale or asked or answer is None or not answer.request.matches(model._request):
            asked = model._request
            if answer is None or answer.request.base is not asked.base:
                answer = model._answer
            if answer is None or answer.request.base is not asked.base or not asked.is_sound:
                return
        self._kept = answer, asked

    def _entry(self, answer: Answer) -> dict[str, Any]:
        plan, request = answer.plan, answer.request
        if plan not in self._plans:
            stored = plan.to_dict()
            self._plans[plan] = stored if len(json.dumps(stored)) < LONGEST_PLAN else stored | {"ac": None}
        return _typed(request) | {
            "plan": self._plans[plan],
            "has_machines": bool(request.base.dynamics),
            "held": bool(answer.held),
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
        known, latest = [model._request.base, *model._grids], self._waiting.get(CURRENT, {})
        for name, entry in list(self._waiting.items()):
            case = entry["plan"]["case"]
            if case["source"] not in isc.cases() and all(grid.fingerprint != case["fingerprint"] for grid in known):
                missing[str(case["source"] or case["name"])] = True
                continue
            del self._waiting[name]
            answers[name] = answer = _answer(entry, known, watched)
            known.insert(0, answer.request.base)
        words = f"Upload {' and '.join(missing)} again to get your work on it back." if missing else ""
        is_back = CURRENT in answers
        current = answers.pop(CURRENT, model._answer)
        model._publish(_pins=dict(sorted((model._pins | answers).items())), error=words)
        if current is None:
            return Opened(known[0], is_new=False)
        notice = "Your work is back." if not missing else ""
        base, fault = current.request.base, isc.Fault(**latest["fault"]) if latest.get("fault") else None
        if is_back and (asked := latest.get("asked")) and not (current.held and latest.get("stays_held")):
            return Opened(base, True, None, None, asked["settings"], notice, _disturbance(asked), fault)
        return Opened(
            base, is_back, current.plan, notice=notice, fault=fault, request=current.request, is_held=bool(current.held)
        )

    def forget_waiting_plan(self) -> None:
        """Once the user works on, that work is what a reload should bring back."""
        self._waiting.pop(CURRENT, None)


def _typed(request: Request) -> dict[str, Any]:
    return {"settings": isc.Settings.from_dict(request.settings).to_dict(), "disturbance": request.disturbance}


def _disturbance(entry: Mapping[str, Any]) -> Disturbance:
    lines, generators, demand = entry["disturbance"]
    return Disturbance(tuple(lines), tuple(generators), demand)


def _answer(entry: Mapping[str, Any], known: list[isc.Grid], watched: Mapping[str, Any]) -> Answer:
    stored, disturbance = entry["plan"], _disturbance(entry)
    case = stored["case"]
    same = [grid for grid in known if (grid.fingerprint, grid.source) == (case["fingerprint"], case["source"])]
    same = [grid for grid in same if bool(grid.dynamics) == entry["has_machines"]]
    base = same[0] if same else grid_of(stored, known, watched)
    if entry["has_machines"] and not base.dynamics and base.source in PUBLISHED and not case.get("dynamics"):
        base = isc.load(base, dynamics=base.source)
    plan = isc.load_plan(stored, base, **watched)
    base = Request.behind(plan, base).base if disturbance != Disturbance() else state_of(plan)
    return Answer(plan, Request(base, disturbance, dict(entry["settings"])), [], plan if entry.get("held") else None)
