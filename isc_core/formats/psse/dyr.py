"""The records of a PSS/E DYR file, and the inertia in them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.disturbance import generator_name
from ...grid.model import BASE_MVA, GENERATOR_RELAYS, INDUCTION_MODELS, INFINITE_INERTIA, Grid, UnitModel
from ...grid.notes import SkippedNote, without
from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.words import counted, listing
from ...support.writing import PathLike
from ..checks import noting_odd_inertia
from ..content import decode, reading
from .records import Line, numbered_lines, split_line

# The places of a record's fields.
BUS, NAME, ID, CONSTANTS = range(4)
# A user-written model has USRMDL, USRLOD or the like in place of its name. That follows its device's numbers and IDs,
# which are shorter. Then come two codes, the numbers of its integers, constants, states and variables, and its values.
USER_WRITTEN = re.compile("USR[A-Z0-9]{3}$")
MODEL_NAME = re.compile(r"[A-Z]\w{2,}$")
NAME_TO_INTEGERS, NAME_TO_VALUES = 3, 7
# Where H stands among each machine model's constants.
INERTIA_AT = {
    "GENCLS": 0,
    "GENTRA": 1,
    **dict.fromkeys(("GENSAL", "GENSAE"), 3),
    **dict.fromkeys(("GENROU", "GENROE", "GENDCO", "GENTPJ1", "GENTPJ", "GENTPF", "GENQEC", "GENQEJ"), 4),
}
INVERTER_PREFIXES = ("REGC", "REGFM", "PVGU", "PVD", "WT3G", "WT4G", "DERA", "CBEST", "CSVGN", "CSTAT")
# Their third field is a load's ID or another bus, which a generator's ID may happen to equal.
NO_GENERATORS = re.compile(
    r"(?!GEN)\w{4}(BL|OW|ZN|AR|AL)(U\d?)?$|DISTR|CIROS|RXR|SCGAP|SLLP|SLNOS|SLYPN|TIOCR|DPDTR|OLTC|OLPS|SWSH|CSSCST"
)
SKIPPED = "DYR records for loads, relays or generators that the grid lacks were skipped"
CROSS_COMPOUND = ("IEEEG1", "WSIEG1")
HIGH_PRESSURE = (11, 14, 17, 20)  # the places of K1, K3, K5 and K7, each followed by the other shaft's
# A bus and a model's name. Within a record no text follows a line's first number.
RECORD_START = re.compile(r"""\s*\d+[\s,]*(?:['"]\s*[A-Za-z]\w{2,}\s*['"]|[\s,][A-Za-z]\w{3,}[\s,])""")
# Between records, others start with a name in place of the bus.
OTHER_START = re.compile(r"""\s*(\d|['"].*['"]\s*,?\s*['"]|\w+\s+'\w+')""")
COMMENT = re.compile(r"\s*(//|#|!|%|\*|COM\b|$)")
LONGEST_RECORD = 300  # fields; the largest models have about 130
UnitKey = tuple[float, str]  # a generator's bus and ID


class DyrRecord(NamedTuple):
    """One record. `row` is its generator's in the grid, or -1."""

    name: str
    row: int
    constants: Line


def read_models(grid: Grid, content: bytes) -> tuple[list[DyrRecord], list[str]]:
    """Every record, and notes on the file's flaws and on machines that the grid lacks."""
    units = grid.generators
    keys = zip(grid.buses["number"].to_numpy()[units["bus"]].tolist(), units["id"].str.upper(), strict=True)
    rows: dict[UnitKey | None, int] = {key: row for row, key in enumerate(keys)}
    ratings = units["mbase"].to_numpy()
    text, notes = decode(content)
    models, unknown = [], []
    for record in _records(text, notes):
        name, constants = _name_and_constants(record)
        row = rows.get(_unit(record, name), -1)
        models += _by_shaft(DyrRecord(name, row, record._replace(fields=constants)), rows, ratings)
        if row < 0 and is_source(name):
            unknown.append(f"{record.text(BUS)}:{record.text(ID)}")
    if not any(model.row >= 0 and is_source(model.name) for model in models):
        hint = f" It names {listing(unknown, 4)}." if unknown else ""
        raise InputError(f"it has no machine or inverter model for any generator of {grid.name}.{hint}")
    if unknown:
        notes.append(f"The DYR file names machines that the grid lacks: {listing(unknown)}.")
    return models, notes


def _unit(record: Line, name: str) -> UnitKey | None:
    """The generator that a record is for, if it is for one."""
    bus_at, id_at = BUS, ID
    is_user_written = USER_WRITTEN.match(record.text(NAME).upper())
    if GENERATOR_RELAYS.match(name):
        watched_at = _user_name_at(record) + NAME_TO_VALUES if is_user_written else NAME + 1
        bus_at, id_at = watched_at + 1, watched_at + 2
    elif NO_GENERATORS.match(name) or (is_user_written and record.text(NAME).upper() != "USRMDL"):
        return None
    return (record.value(bus_at), record.text(id_at).upper()) if record.is_number(bus_at) else None


def _by_shaft(model: DyrRecord, rows: dict[UnitKey | None, int], ratings: Floats) -> list[DyrRecord]:
    """A governor that drives two machines, as one record for each. Its turbine is rated at the sum of both."""
    line = model.constants
    if model.name not in CROSS_COMPOUND or len(line.fields) < HIGH_PRESSURE[-1] + 2 or not line.is_number(0):
        return [model]
    second = rows.get((line.value(0), line.text(1).upper()), model.row)
    shares_at = [place + shift for place in HIGH_PRESSURE for shift in (0, 1)]
    if model.row < 0 or second == model.row or not all(map(line.is_number, shares_at)):
        return [model]
    both = np.array([model.row, second])
    if not (ratings[both] > 0).all():
        return [model]
    shafts = []
    for shift, row in enumerate(both.tolist()):
        to_own_rating = ratings[both].sum() / ratings[row]
        fields = ["0", "0", *line.fields[2:]]
        for place in HIGH_PRESSURE:
            fields[place : place + 2] = str(line.value(place + shift) * to_own_rating), "0"
        shafts.append(DyrRecord(model.name, row, line._replace(fields=fields)))
    return shafts


def is_source(name: str) -> bool:
    return name in INERTIA_AT or name.startswith(INVERTER_PREFIXES) or bool(INDUCTION_MODELS.match(name))


def by_model(models: Iterable[DyrRecord]) -> str:
    counts = Counter(model.name[:20] for model in models)
    return listing((f"{count} {name}" for name, count in counts.most_common()), 60)


def with_dyr_inertia(grid: Grid, path: PathLike) -> Grid:
    with reading(path) as content:
        models, notes = read_models(grid, content)
        if skipped := by_model(model for model in models if not is_source(model.name)):
            notes.insert(0, f"Records that give no inertia were skipped: {skipped}.")
        return with_model_inertia(grid, models, notes)


def with_dyr_dynamics(grid: Grid, path: PathLike) -> Grid:
    with reading(path) as content:
        models, notes = read_models(grid, content)
        if skipped := by_model(model for model in models if model.row < 0):
            notes.append(SkippedNote(f"{SKIPPED}: {skipped}."))
        grid = with_model_inertia(replace(grid, notes=without(grid.notes, SkippedNote)), models, notes)
    own = (UnitModel(name, row, tuple(_numbers(line))) for name, row, line in models if row >= 0)
    return replace(grid, dynamics=tuple(own))


def _numbers(line: Line) -> Iterator[float]:
    """NaN for a text, which only a model that needs it refuses."""
    for position in range(len(line.fields)):
        try:
            yield line.value(position, None)
        except InputError:
            yield np.nan


def with_model_inertia(grid: Grid, models: list[DyrRecord], notes: list[str]) -> Grid:
    units = grid.generators
    inertia = units["inertia"].to_numpy().copy()
    sources = {model.row: model for model in models if model.row >= 0 and is_source(model.name)}
    for row, model in sources.items():
        inertia[row] = _seconds(model, units["mbase"][row]) if model.name in INERTIA_AT else 0
    inverters = sum(inertia[row] == 0 for row in sources)
    found = [f"Inertia of {counted(len(sources) - inverters, 'machine')} is from the DYR file."]
    if inverters:
        found[0] += f" Inverters and induction generators ({inverters}) have none."
    missing = units[units["on"] & units["regulates"] & np.isnan(inertia)]
    if len(missing):
        names = (generator_name(grid, row) for row in missing.index)
        size = f"{counted(len(missing), 'unit')} with {missing['pg'].sum():,.1f} MW"
        found.append(f"The DYR file has no machine model for {size}: {listing(names)}.")
    return noting_odd_inertia(grid, inertia, found + notes)


def _seconds(model: DyrRecord, rating: float) -> float:
    seconds = model.constants.value(INERTIA_AT[model.name], None)
    # Only in GENCLS does H = 0 mean an infinite bus.
    if seconds < 0 or (seconds == 0 and model.name != "GENCLS") or not rating > 0:
        raise model.constants.error(f"H is {seconds:g} and the machine's MBASE is {rating:g}; both must be above 0")
    return max(seconds * rating / BASE_MVA, 1e-9) if seconds else INFINITE_INERTIA


def _name_and_constants(record: Line) -> tuple[str, list[str]]:
    name = record.text(NAME).upper()
    if USER_WRITTEN.match(name):
        name_at = _user_name_at(record)
        name = record.text(name_at).upper()
        stem = re.sub(r"U\d*$|A$", "", name)
        count_at = name_at + NAME_TO_INTEGERS
        integers = int(np.clip(record.value(count_at), 0, LONGEST_RECORD)) if record.is_number(count_at) else 0
        return stem if stem in INERTIA_AT else name, record.fields[name_at + NAME_TO_VALUES + integers :]
    # Their saturation flag comes first or last. T'do, the first constant, is always above T"do.
    may_be_flag = name in ("GENQEC", "GENQEJ") and record.value(CONSTANTS) in (0, 1, 2)
    is_flag = may_be_flag and record.value(CONSTANTS + 1) > record.value(CONSTANTS + 2)
    return name, record.fields[CONSTANTS + is_flag :]


def _user_name_at(record: Line) -> int:
    places = range(NAME + 1, len(record.fields))
    return next((place for place in places if MODEL_NAME.match(record.text(place).upper())), NAME)


def _records(text: str, notes: list[str]) -> Iterator[Line]:
    """A record runs over lines up to a slash, or up to the start of the next."""
    pending: Line | None = None
    unclosed, stray = [], []
    for number, content in numbered_lines(text):
        if COMMENT.match(content):
            continue
        if pending is not None and RECORD_START.match(content):
            unclosed.append(pending.number)
            yield pending
            pending = None
        if pending is None and not OTHER_START.match(content):
            if not content.lstrip().startswith("/"):
                stray.append(number)
            continue
        line = split_line(number, content)
        if pending is None:
            pending = line._replace(fields=[])
        pending.fields.extend(line.fields[: LONGEST_RECORD - len(pending.fields)])
        if line.comment:
            if len(pending.fields) > ID:
                yield pending
            pending = None
    if pending is not None and len(pending.fields) > NAME:
        name, constants = _name_and_constants(pending)
        # Without a number after it, H itself may have lost digits.
        if len(constants) < INERTIA_AT.get(name, 0) + 2:
            raise pending.error("this record has no closing slash, so the file is cut short")
        unclosed.append(pending.number)
        yield pending
    if unclosed:
        notes.append(f"The DYR record at line {listing(unclosed)} has no closing slash.")
    if stray:
        notes.append(f"Line {listing(stray)} of the DYR file is no record, and was taken as a comment.")
