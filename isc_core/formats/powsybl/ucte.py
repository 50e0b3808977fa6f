"""The parts of a UCTE file that pypowsybl's importer passes over."""

import re
from typing import Any

from ...support.errors import InputError

# Of a row in the ##TT block, after the transformer's ID: tap, R, X, the change of voltage in %, and the angle.
TAP_COLUMNS = ((22, 25), (26, 32), (33, 39), (40, 45), (46, 51))
ID_WIDTH = 19
UCTE_ID = r"^.{8} .{8} (\S)$"  # two nodes and the order code


def complete(network: Any, text: str) -> list[str]:
    """Gives notes."""
    _share_exchanges(network)
    block = re.search(r"^##TT.*\n((?:(?!##).*\n?)*)", text, re.MULTILINE)
    return _apply_tap_tables(network, block.group(1).splitlines()) if block else []


def _share_exchanges(network: Any) -> None:
    """Each line to an X-node arrives with all of that node's power, and only a pair of them stays joined there."""
    halves = network.get_boundary_lines()
    live = halves[halves["connected"].astype(bool)]
    lines = live.groupby("pairing_key")["p0"].transform("size")
    if (lines > 1).any():
        network.update_boundary_lines(live[["p0", "q0"]].div(lines, axis=0))
        made = network.get_boundary_lines_generation().reindex(live.index)[["target_p", "target_q"]]
        made = made.div(lines, axis=0).dropna()
        if len(made):
            network.update_boundary_lines_generation(made)


def _apply_tap_tables(network: Any, lines: list[str]) -> list[str]:
    ratios, phases = network.get_ratio_tap_changers()["tap"], network.get_phase_tap_changers()["tap"]
    taps = {**ratios, **phases}
    listed, applied = set(), set()
    for line in filter(str.strip, lines):
        name = line[:ID_WIDTH]
        tap, r, x, change, angle = _tap_row(line)
        listed.add(name)
        if taps.get(name) != tap:
            continue
        applied.add(name)
        network.update_2_windings_transformers(id=name, r=r, x=x)
        ratio = 1 / (1 + change / 100)
        if name in ratios:
            network.update_ratio_tap_changer_steps(id=name, position=int(ratios[name]), rho=ratio, r=0, x=0)
        if name in phases:
            own = {"rho": 1 if name in ratios else ratio, "alpha": -angle, "r": 0, "x": 0}
            network.update_phase_tap_changer_steps(id=name, position=int(tap), **own)
    lacking = f" It has no row for the present tap of {len(listed - applied)} more." if listed - applied else ""
    return [f"Transformers set by the tap table (##TT): {len(applied)}.{lacking}"] if listed else []


def _tap_row(line: str) -> list[float]:
    cells = line[ID_WIDTH:].split()
    if len(cells) != len(TAP_COLUMNS):
        cells = [line[start:end].strip() for start, end in TAP_COLUMNS]
    try:
        return [float(cell or 0) for cell in cells]
    except ValueError:
        raise InputError(f"the ##TT row {line[:60]!r} has no number where one belongs.") from None
