"""Inertia from a PSS/E DYR file."""

from collections.abc import Iterator
from dataclasses import replace

from ...grid.model import BASE_MVA, Grid
from ...support.arrays import listing
from ...support.errors import InputError
from ...support.writing import PathLike
from ..files import decode, reading
from .records import Line, numbered_lines, split_line

# Where H stands among each machine model's parameters.
INERTIA_AT = {
    "GENCLS": 0,
    "GENTRA": 1,
    "GENSAL": 3,
    "GENSAE": 3,
    "GENROU": 4,
    "GENROE": 4,
    "GENDCO": 4,
    "GENTPJ1": 4,
    "GENTPJ": 4,
    "GENTPF": 4,
    "GENQEC": 4,
}
INVERTER_PREFIXES = ("REGC", "REGFM", "PVGU", "PVD", "WT3G", "WT4G", "DERA", "CBEST", "CSVGN", "CSTAT")
# GENCLS with H = 0 is PSS/E's infinite bus.
INFINITE_INERTIA = 1e6


def with_dynamics(grid: Grid, path: PathLike) -> Grid:
    units = grid.generators
    keys = zip(grid.buses["number"].to_numpy()[units["bus"]].tolist(), units["id"].str.upper(), strict=True)
    rows = {key: row for row, key in enumerate(keys)}
    inertia = units["inertia"].to_numpy().copy()
    given = set()
    unknown = []
    with reading(path) as content:
        for record in _records(decode(content)[0]):
            model = record.text(1).upper()
            is_inverter = (record.text(3).upper() if model == "USRMDL" else model).startswith(INVERTER_PREFIXES)
            if model not in INERTIA_AT and not is_inverter:
                continue
            if (row := rows.get((record.value(0, None), record.text(2).upper()))) is None:
                unknown.append(f"{record.text(0)}:{record.text(2)}")
                continue
            given.add(row)
            if is_inverter:
                inertia[row] = 0
                continue
            seconds = record.value(3 + INERTIA_AT[model], None)
            machine_base = units["mbase"][row]
            if seconds < 0 or not machine_base > 0:
                raise record.error(
                    f"H is {seconds:g} and the machine's MBASE is {machine_base:g}; both must be above 0"
                )
            inertia[row] = max(seconds * machine_base / BASE_MVA, 1e-9) if seconds else INFINITE_INERTIA
        if not given:
            hint = f" It names {listing(unknown, 4)}." if unknown else ""
            raise InputError(f"it has no machine or inverter model for any generator of {grid.name}.{hint}")
    inverters = sum(inertia[row] == 0 for row in given)
    notes = [f"Inertia of {len(given) - inverters} machines is from the DYR file; {inverters} inverters have none."]
    notes += [f"The DYR file names machines that the grid lacks: {listing(unknown)}."] * bool(unknown)
    return replace(grid, generators=units.assign(inertia=inertia), notes=(*grid.notes, *notes))


def _records(text: str) -> Iterator[Line]:
    """A record runs over lines up to a slash."""
    pending = None
    for number, content in numbered_lines(text):
        line = split_line(number, content)
        if pending is not None:
            pending.fields.extend(line.fields[: 100 - len(pending.fields)])
        elif line.fields:
            pending = line._replace(fields=line.fields[:100])
        if pending is not None and line.closed:
            yield pending
            pending = None
    if pending is not None and pending.text(0).isdigit():
        raise pending.error("this record has no closing slash, so the file is cut short")
