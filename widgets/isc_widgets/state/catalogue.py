"""What the grid menu offers: ready-made scenarios, and the built-in grids that can be split."""

import re
from functools import cache
from typing import Any, NamedTuple

import isc_core as isc

from .inputs import Disturbance


class Scenario(NamedTuple):
    label: str
    story: str
    case: str
    settings: dict[str, Any]
    disturbance: Disturbance = Disturbance()
    fault: isc.Fault | None = None
    states: tuple[str, ...] = ()  # tables among the package's data


SCENARIOS = {
    "collapse": Scenario(
        "Cascade (39)",
        "The grid breaks up. Press Find a rescue.",
        "case39",
        {"k": 4},
        fault=isc.Fault(16, 0.2, ["16-17", "16-24"]),
    ),
    "ride-through": Scenario(
        "Fault ridden through (9)",
        "It needs no split. Try clearing the fault later.",
        "case9",
        {"k": 2},
        fault=isc.Fault(8, 0.08, ["8-9"]),
    ),
    "storm": Scenario(
        "Storm (118)",
        "A line and a generator are out, and demand is high.",
        "case118",
        {"k": 4},
        Disturbance(("23-25",), ("89",), 1.4),
    ),
    "hours": Scenario(
        "Two made-up weeks (39)",
        "These 336 hours are made up. Press Arm.",
        "case39",
        {"k": 3},
        states=("samples/case39_generation.csv", "samples/case39_load.csv"),
    ),
    "voltage": Scenario(
        "Hard to split (89)", "The lowest F is not viable, so others were tried.", "case89pegase", {"k": 4}
    ),
}
# The grids that come with published machine data.
PUBLISHED = ("case9", "case39")
# Feeders with one source, and variants that differ only in their costs, match none of these.
FAMILIES = {
    "case9": "WSCC",
    "case(14|30|57|118|145|300)": "IEEE",
    "case(5|6ww)": "textbook",
    "case39": "New England",
    "case59": "Australia, simplified",
    "case60nordic": "Nordic",
    "case24_ieee_rts": "reliability test",
    r"case\d+pegase": "Europe",
    r"case\d+rte": "France",
    r"case\d+w(o?p)": "Poland, winter",
    r"case\d+s(o?p)": "Poland, summer",
    r"case_ACTIVSg(\d+|10k|25k)": "synthetic US",
}
SIZES = {"Small: up to 150 buses": 150, "Medium: up to 3,500 buses": 3500, "Large: a split takes seconds": 10**9}


@cache
def grids() -> dict[str, list[tuple[str, str]]]:
    """Names with their labels, by heading."""
    groups: dict[str, list[tuple[str, str]]] = {heading: [] for heading in SIZES}
    for name in isc.cases():
        if family := next((words for pattern, words in FAMILIES.items() if re.fullmatch(pattern, name)), None):
            heading = next(heading for heading, most in SIZES.items() if _bus_count(name) <= most)
            groups[heading].append((name, f"{name}: {family}"))
    return groups


def _bus_count(case: str) -> int:
    """MATPOWER names a case by its size, which spares reading each file."""
    count = int(re.findall(r"\d+", case)[0])
    return 1000 * count if case.endswith("k") else count
