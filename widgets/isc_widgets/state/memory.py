"""Work that outlives a reload. Each visit has its own kernel, so it is kept as JSON in the browser's tab."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import isc_core as isc

from .catalogue import PUBLISHED
from .loaded_states import LoadedStates
from .model import Model
from .request import Answer, Disturbance, Request, Visit, with_machines_of
from .study_memory import StudyMemory
from .uploads import Opened, grid_of

# Browsers give a tab about 5 million characters. A larger plan is kept without its AC check.
LONGEST_TEXT, LONGEST_PLAN = 4_800_000, 400_000
# The entries that are not pins.
CURRENT, STUDIES, STATES = "", "studies", "states"
STATES_LOST = "Your states were too large to keep. Upload them again to search over them."


class Memory:
    """`text` has the plan on show, the pins and the studies. Those of a grid that is not open wait until it is."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._waiting: dict[str, Any] = {}
        self._packed: dict[str, str] = {}  # the files of the states that those need, by their keys
        self._studies = StudyMemory(model._studies)
        self._tried: list[isc.Grid] = []
        self._plans: WeakKeyDictionary[isc.Plan, Any] = WeakKeyDictionary()
        self._answer: Answer | None = None
        self._asked: Request | None = None  # while it is being searched
        self._text = ""
        self._facts: tuple[Any, ...] = ()  # that the text was made from

    @property
    def text(self) -> str:
        model = self.model
        self._follow()
        facts = (self._answer, self._asked, model.fault, model._pins, tuple(self._waiting), self._studies.facts)
        if facts != self._facts:
            entries = {name: self._entry(pin) for name, pin in model._pins.items()}
            if self._answer is not None:
                entries[CURRENT] = self._entry(self._answer) | {
                    "asked": _typed(self._asked) if self._asked else None,
                    "stays_held": model.held,
                    "fault": model.fault.to_dict() if model.fault else None,
                }
            entries |= self._waiting
            entries[STATES] = self._states_entry(LONGEST_TEXT - len(json.dumps(entries)))
            entries[STUDIES] = self._studies.entries(LONGEST_TEXT - len(json.dumps(entries)))
            self._text = json.dumps(entries)
            self._facts = facts
        return self._text

    def _states_entry(self, room: int) -> dict[str, str]:
        """As many as fit in so many characters, those on show first."""
        answers = filter(None, [self._answer, *self.model._pins.values()])
        requests = filter(None, [self._asked, *(answer.request for answer in answers)])
        packed = {_key(loaded): loaded.packed for request in requests if (loaded := request.whole.loaded)}
        entry = {}
        for key, files in (packed | (self._packed if self._waiting else {})).items():
            if 0 < len(files) <= room:
                entry[key] = files
                room -= len(files)
        return entry

    def _follow(self) -> None:
        """A search's passing plans are not worth writing down. What it was asked is, as a reload may cut it short."""
        model = self.model
        answer, asked = self._answer, self._asked
        if "plan" not in model._stages:
            answer, asked = model._answer, None
        elif model.stale or asked or answer is None or not answer.request.matches(model._request):
            asked = model._request
            if answer is None or answer.request.base is not asked.base:
                answer = model._answer
            if answer is None or answer.request.base is not asked.base or not asked.is_sound:
                return
        self._answer, self._asked = answer, asked

    def _entry(self, answer: Answer) -> dict[str, Any]:
        plan, request = answer.plan, answer.request
        if plan not in self._plans:
            stored = plan.to_dict()
            self._plans[plan] = stored if len(json.dumps(stored)) < LONGEST_PLAN else stored | {"ac": None}
        visit = request.visit
        return _typed(request) | {
            "visit": {"name": visit.name, "whole": self._entry(visit.whole)} if visit else None,
            "plan": self._plans[plan],
            "has_machines": bool(request.base.dynamics),
            "stand_ins": request.base.stand_ins,
            "held": bool(answer.held),
        }

    def recall(self, text: str) -> None:
        try:
            entries = dict(json.loads(text or "{}"))
            self._studies.waiting = dict(entries.pop(STUDIES, {}))
            self._packed = dict(entries.pop(STATES, {}))
            self._waiting = {name: entry for name, entry in entries.items() if entry["plan"]["case"]["name"]}
        except (ValueError, TypeError, KeyError):
            return
        self.resume()

    def resume(self) -> None:
        """Bring back what waits, if there is a grid that has not been tried for it."""
        model = self.model
        if self._waiting and self._tried != model._grids:
            self._tried = list(model._grids)
            model._open(lambda job: self._restored(job.watched()))
        else:
            self._studies.resume()

    def _restored(self, watched: Mapping[str, Any]) -> Opened:
        model = self.model
        latest = self._waiting.get(CURRENT, {})
        known = [model._request.base, *model._grids]
        shelf = _Shelf(self._packed, watched)
        answers, missing = self._take_waiting(known, shelf)
        words = f"Upload {' and '.join(missing)} again to get your work on it back." if missing else ""
        words = words or (STATES_LOST if shelf.lacks_some else "")
        is_back = CURRENT in answers
        current = answers.pop(CURRENT, model._answer)
        model._publish(_pins=dict(sorted((model._pins | answers).items())), error=words)
        if current is None:
            return Opened(known[0], is_new=False)
        fault = isc.Fault(**latest["fault"]) if latest.get("fault") else None
        opened = Opened(current.request.base, is_back, notice="" if missing else "Your work is back.", fault=fault)
        asked = latest.get("asked")
        stays_held = current.held and latest.get("stays_held")
        if is_back and asked and not stays_held and not current.request.visit:
            states = shelf.states(asked, current.request.base)
            return replace(opened, settings=asked["settings"], disturbance=_disturbance(asked), states=states)
        return replace(opened, plan=current.plan, request=current.request, is_held=bool(current.held))

    def _take_waiting(self, known: list[isc.Grid], shelf: "_Shelf") -> tuple[dict[str, Answer], list[str]]:
        """Those whose grids can be had, which join the `known`; and the names of the grids that the rest need."""
        answers, missing = {}, []
        for name, entry in list(self._waiting.items()):
            case = entry["plan"]["case"]
            if case["source"] not in isc.cases() and all(grid.fingerprint != case["fingerprint"] for grid in known):
                missing.append(str(case["source"] or case["name"]))
                continue
            del self._waiting[name]
            answers[name] = _answer(entry, known, shelf)
            known.insert(0, answers[name].request.whole.base)
        return answers, list(dict.fromkeys(missing))

    def forget_waiting_plan(self) -> None:
        """Once the user works on, that work is what a reload should bring back."""
        self._waiting.pop(CURRENT, None)


class _Shelf:
    """Reads each set of remembered states once."""

    def __init__(self, packed: Mapping[str, str], watched: Mapping[str, Any]) -> None:
        self.watched = watched
        self.lacks_some = False
        self._packed = packed
        self._read: dict[tuple[str, str], LoadedStates] = {}

    def states(self, entry: Mapping[str, Any], grid: isc.Grid) -> LoadedStates | None:
        if (key := entry.get("states")) is None:
            return None
        if key not in self._packed:
            self.lacks_some = True
            return None
        if (key, grid.fingerprint) not in self._read:
            self._read[key, grid.fingerprint] = LoadedStates.unpacked(grid, self._packed[key], self.watched)
        return self._read[key, grid.fingerprint]


def _key(loaded: LoadedStates) -> str:
    return hashlib.sha256(loaded.packed.encode()).hexdigest()[:16]


def _typed(request: Request) -> dict[str, Any]:
    return {
        "settings": isc.Settings.from_dict(request.settings).to_dict(),
        "disturbance": request.disturbance,
        "states": _key(request.loaded) if request.loaded else None,
    }


def _disturbance(entry: Mapping[str, Any]) -> Disturbance:
    lines, generators, demand = entry["disturbance"]
    return Disturbance(tuple(lines), tuple(generators), demand)


def _answer(entry: Mapping[str, Any], known: list[isc.Grid], shelf: _Shelf) -> Answer:
    if entry.get("visit"):
        return _visited(entry, _answer(entry["visit"]["whole"], known, shelf), shelf)
    stored, disturbance, watched = entry["plan"], _disturbance(entry), shelf.watched
    case = stored["case"]
    same = [grid for grid in known if (grid.fingerprint, grid.source) == (case["fingerprint"], case["source"])]
    same = [grid for grid in same if bool(grid.dynamics) == entry["has_machines"]]
    base = same[0] if same else grid_of(stored, known, watched)
    if entry["has_machines"] and not base.dynamics and base.source in PUBLISHED and not case.get("dynamics"):
        base = isc.load(base, dynamics=base.source)
    plan = isc.load_plan(stored, isc.load(base, stand_ins=entry.get("stand_ins")), **watched)
    base = Request.behind(plan, base).base if disturbance != Disturbance() else plan.grid
    request = Request(base, disturbance, _settings(entry), shelf.states(entry, base))
    return Answer(plan, request, plan if entry.get("held") else None)


def _visited(entry: Mapping[str, Any], whole: Answer, shelf: _Shelf) -> Answer:
    """The plan in one of its states; or in all of them, if they were not kept."""
    name, states = entry["visit"]["name"], whole.request.states
    if states is None:
        return whole
    base = with_machines_of(whole.plan, states[name]) if name else whole.request.base
    plan = isc.load_plan(entry["plan"], base, **shelf.watched)
    request = Request(base, _disturbance(entry), _settings(entry), visit=Visit(name, whole))
    return Answer(plan, request, plan if entry.get("held") else None)


def _settings(entry: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier version may have known fewer."""
    return isc.Settings().to_dict() | dict(entry["settings"])
