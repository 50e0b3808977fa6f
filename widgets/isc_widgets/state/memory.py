"""Work that outlives a reload. Each visit has its own kernel, so the inputs are kept as JSON in the browser's tab."""

import base64
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

import isc_core as isc
from isc_core import Fault, Grid, Plan, Settings

from ..words.tables import listing
from .activity import Job
from .answers import Answer, Answering
from .inputs import Disturbance, Inputs, with_machines_of
from .loaded_states import LoadedStates
from .model import Model
from .uploads import Opened, grid_of

# Browsers give a tab about 5 million characters.
LONGEST_TEXT = 4_800_000
CURRENT = "the work on show"  # any other name is a pin's
Entry = dict[str, Any]


class Memory:
    """`text` has the inputs, the pins and the studies. Those of a grid that is not open wait until it is.

    An entry names its large parts by key, since entries share them: a grid's machines, a plan, the states' files.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._waiting: list[Entry] = []
        self._waiting_studies: list[Entry] = []
        self._parts: dict[str, str] = {}  # as JSON
        self._keys: WeakKeyDictionary[object, str] = WeakKeyDictionary()
        self._asked_at: Inputs | None = None  # the inputs at which the page asked for a grid
        self._facts: tuple[Any, ...] = ()  # that the text was made from
        self._current: list[Entry] = []
        self._text = ""

    @property
    def text(self) -> str:
        model, answer = self.model, self.model.answer
        studies = self._facts[-1] if self._facts and model.studies.is_running else model.studies.kept
        settled = answer if answer and answer.is_final else answer and answer.inputs.grid
        facts = model.inputs, settled, model.pins, self._waiting, self._waiting_studies, studies
        if facts != self._facts:
            self._facts, self._text = facts, self._written(studies)
        return self._text

    def _written(self, studies: Mapping[str, Any]) -> str:
        """As many entries as fit, the one on show first."""
        entries, parts, lost, room = [], dict[str, str](), [], LONGEST_TEXT
        for entry in [*self._entries(studies), *self._waiting, *self._waiting_studies]:
            own = {key: self._parts[key] for key in entry["parts"].values() if key not in parts}
            if (size := sum(map(len, own.values())) + len(json.dumps(entry))) > room or entry.get("is_too_large"):
                lost.append(entry["name"])
                continue
            entries.append(entry)
            parts |= own
            room -= size
        needed = {*self._keys.values(), *(key for each in self._current for key in each["parts"].values()), *parts}
        waiting = {key for each in (*self._waiting, *self._waiting_studies) for key in each["parts"].values()}
        self._parts = {key: part for key, part in self._parts.items() if key in needed | waiting}
        written = ",".join(f'"{key}":{part}' for key, part in parts.items())
        return f'{{"parts":{{{written}}},\n"entries":{json.dumps(entries)},"lost":{json.dumps(lost)}}}'

    def _entries(self, studies: Mapping[str, Any]) -> Iterator[Entry]:
        model, answer = self.model, self.model.answer
        if any(each["name"] == CURRENT for each in self._waiting):
            self._current = []
        elif model.inputs.grid in self._keys or (answer and answer.inputs.grid is model.inputs.grid):
            self._current = [self._entry(CURRENT, model.inputs, answer)]
        yield from self._current
        yield from (self._entry(name, pin.inputs, pin) for name, pin in model.pins.items())
        for kind, kept in studies.items():
            key = self._part(kept.study, lambda kept=kept: base64.b64encode(kept.zipped).decode())
            entry = {"name": f"the study of {kind}", "parts": {"zip": key}, "premises": kept.premises}
            yield entry | {"grid": kept.fingerprint, "is_too_large": not kept.survives_reload}

    def _part(self, thing: object, content: Any) -> str:
        if thing not in self._keys:
            self._keys[thing] = key = uuid4().hex
            self._parts[key] = json.dumps(content())
        return self._keys[thing]

    def _entry(self, name: str, inputs: Inputs, answer: Answer | None) -> Entry:
        grid, loaded = inputs.grid, inputs.loaded
        parts = {"grid": self._part(grid, lambda: answer and _grid_part(grid, answer.plan))}
        # A boundary cannot be searched for again without its states, so it comes back held.
        is_orphan = bool(loaded and not loaded.packed and answer and answer.inputs == inputs)
        if plan := inputs.held or (answer.untried if answer and (name != CURRENT or is_orphan) else None):
            parts["plan"] = self._part(plan, plan.to_dict)
        if loaded:
            parts["states"] = self._part(loaded, lambda: loaded.packed)
        is_found = answer and answer.is_final and answer.inputs == inputs and not plan and inputs.is_plain
        return {
            "name": name,
            "parts": parts,
            "case": {"source": grid.source, "name": grid.name, "fingerprint": grid.fingerprint},
            "settings": [inputs.settings.to_dict(), inputs.set_aside.to_dict()],
            "disturbance": inputs.disturbance._asdict(),
            "fault": inputs.fault and inputs.fault.to_dict(),
            "simulation": dict(inputs.simulation),
            "plain": {each: getattr(inputs, each) for each in ("visit", "delay", "check", "scenario")},
            "is_held": inputs.held is not None or is_orphan,
            "found": [answer.untried.islands, answer.untried.origin] if answer and is_found else None,
        }

    def attach(self, text: str, store: Callable[[str], object]) -> None:
        """Take back the `text` that a page wrote, and `store` each new one. Another version's is ignored."""

        def keep() -> None:
            with model.attempt():
                self._follow()
                if "open" not in model.stages:
                    store(self.text)

        model = self.model
        with model.attempt():
            with suppress(ValueError, TypeError, KeyError):
                kept = json.loads(text)
                self._parts |= {key: json.dumps(part) for key, part in kept["parts"].items()}
                self._waiting = [each for each in kept["entries"] if "case" in each]
                self._waiting_studies = [each for each in kept["entries"] if "case" not in each]
                self._bring_back(kept["lost"])
            model.update(keeper=keep)

    def _follow(self) -> None:
        """Bring back what waits, once its grid is open. If the user works on instead, that work is the one on show."""
        model = self.model
        if "open" in model.stages:
            return
        if self._asked_at and (model.inputs != self._asked_at or not model.error):
            self._asked_at = None
            if model.held or not any(each["name"] == CURRENT and self._can_open(each) for each in self._waiting):
                self._waiting = [each | {"name": ""} if each["name"] == CURRENT else each for each in self._waiting]
        if any(map(self._can_open, self._waiting)):
            self._bring_back()
        elif due := [each for each in self._waiting_studies if each["grid"] == model.inputs.grid.fingerprint]:
            self._waiting_studies = [each for each in self._waiting_studies if each not in due]
            for entry in due:
                model.studies.take(base64.b64decode(self._read(entry, "zip")), entry["premises"])

    def _can_open(self, entry: Entry) -> bool:
        case = entry["case"]
        return case["source"] in isc.cases() or any(case["fingerprint"] == own.fingerprint for own in self.model.grids)

    def _read(self, entry: Entry, part: str) -> Any:
        return json.loads(self._parts[entry["parts"][part]]) if part in entry["parts"] else None

    def _bring_back(self, lost: Any = ()) -> None:
        due = list(filter(self._can_open, self._waiting))
        self._waiting = [each for each in self._waiting if each not in due]
        self.model.bring(partial(self._restored, due, dict(self._parts), list(lost)))

    def _restored(self, due: list[Entry], parts: dict[str, str], lost: list[str], inputs: Inputs, job: Job) -> Opened:
        def afterwards() -> None:
            for name, answer in pins:
                model.keep_pin(answer, name)
            missing = [each["case"]["source"] or each["case"]["name"] for each in self._waiting]
            if any(each["name"] == CURRENT for each in self._waiting):
                model.error = f"Upload {missing[0]} again to get your work on it back."
                self._asked_at = model.inputs
            elif lost or shelf.lacks_states:
                names = listing([*lost, *(["your states"] if shelf.lacks_states else [])])
                model.error = f"The browser had no room to keep {names}. Upload the files again."
            elif missing:
                model.notice += f" Upload {missing[0]} again for its pins."

        model, pins, notice = self.model, [], ""
        shelf = _Shelf(parts, [inputs.grid, *model.grids], job)
        for entry in due:
            own, plan = shelf.inputs(entry)
            answering = Answering(own, model.results, job)
            if entry["found"]:
                islands, origin = entry["found"]
                found = isc.evaluate(model.results.state(own, job), islands, **own.search_keywords)
                model.results.learn(own, [found.annotated(origin=origin).as_found()])
            if entry["name"] == CURRENT:
                inputs, notice = own, "Your work is back."
            else:
                pins.append((entry["name"], answering.tried(plan) if plan and not own.held else answering.answer()))
                notice = notice or "Your earlier work on this grid is pinned."
        return Opened(inputs, notice, afterwards=afterwards)


def _grid_part(grid: Grid, plan: Plan) -> Entry:
    """A plan's file holds its grid's machines and state."""
    places = grid.buses.loc[~grid.buses["hidden"], ["number", "x", "y"]].dropna().rename(columns={"number": "bus"})
    return {"plan": plan.unchecked().to_dict(), "is_its_state": plan.grid is grid, "places": places.to_dict("list")}


class _Shelf:
    """Reads each shared part once."""

    def __init__(self, parts: Mapping[str, str], known: list[Grid], job: Job) -> None:
        self.lacks_states = False
        self._parts, self._known, self._watched = parts, known, job.watched()
        self._grids: dict[str, tuple[Grid, Grid]] = {}
        self._states: dict[tuple[str, Grid], LoadedStates] = {}

    def _grid(self, key: str) -> tuple[Grid, Grid]:
        """As its file has it, and as the user had it."""
        if key not in self._grids:
            part = json.loads(self._parts[key])
            stored, places = part["plan"], part["places"]
            base = grid_of(stored, self._known, self._watched)
            if places["bus"] and base.buses["x"].isna().all():
                base = isc.load(base, coordinates=places)
            plan = isc.load_plan(stored, base, **self._watched)
            grid = plan.grid if part["is_its_state"] else with_machines_of(plan.grid, base)
            same = (each for each in (base, *self._known) if each.buses.equals(grid.buses))
            self._grids[key] = base, next((each for each in same if plan.is_own_state(each)), grid)
        return self._grids[key]

    def inputs(self, entry: Entry) -> tuple[Inputs, Plan | None]:
        keys, loaded, plan = entry["parts"], None, None
        base, grid = self._grid(keys["grid"])
        if "states" in keys and (packed := json.loads(self._parts[keys["states"]])):
            if (keys["states"], grid) not in self._states:
                self._states[keys["states"], grid] = LoadedStates.unpacked(grid, packed, self._watched)
            loaded = self._states[keys["states"], grid]
        if "plan" in keys:
            plan = isc.load_plan(json.loads(self._parts[keys["plan"]]), base, **self._watched)
        settings, aside = map(Settings.from_dict, entry["settings"])
        fault, held = entry["fault"] and Fault(**entry["fault"]), plan if entry["is_held"] else None
        inputs = Inputs(grid, settings, Disturbance.of(entry["disturbance"]), loaded, fault=fault, held=held)
        inputs = replace(inputs, set_aside=aside, **entry["plain"]).with_simulation(entry["simulation"])
        self.lacks_states |= "states" in keys and loaded is None
        return inputs if loaded else inputs.whole, plan
