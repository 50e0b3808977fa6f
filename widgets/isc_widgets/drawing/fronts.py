"""What the views of a Pareto front share: where each plan wins, and the colour of its outcome."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isc_core import Front, Plan

# Of the triangle of weights: C alone, D alone, S alone.
CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])


class Outcome(NamedTuple):
    name: str
    colour: str
    symbol: str = "circle"


# Blue against orange needs no red or green cones. The viable ones are by the most that they lose, of the load.
VIABLE = {
    0.01: Outcome("Viable: under 1% lost", "#12609F"),
    0.05: Outcome("1 to 5%", "#5BA3D0"),
    np.inf: Outcome("over 5%", "#B0D2E8"),
}
NOT_VIABLE, NOT_TRIED = Outcome("Not viable", "#E8802A", "x"), Outcome("Not tried yet", "#C9C9C4", "square")
OUTCOMES = (NOT_VIABLE, *VIABLE.values(), NOT_TRIED)  # the first is drawn on top, so that no dot hides a failure


def outcomes(front: Front) -> list[Outcome]:
    """For each of its plans."""
    return [_outcome(plan, is_viable) for plan, is_viable in zip(front.plans, front.viable, strict=True)]


def _outcome(plan: Plan, is_viable: bool | None) -> Outcome:
    if not is_viable:
        return NOT_TRIED if is_viable is None else NOT_VIABLE
    share = plan.assessment.plan_mw / max(plan.assessment.load_mw, 1e-9)
    return next(outcome for most, outcome in VIABLE.items() if share < most)


def place_of(plan: Plan | None, front: Front) -> int | None:
    """The index of the plan of the front that opens the same lines, if there is one."""
    places = (place for place, each in enumerate(front.plans) if plan and np.array_equal(each.opened, plan.opened))
    return next(places, None)


def winning_weights(costs: np.ndarray) -> dict[int, np.ndarray]:
    """For each plan that wins anywhere, the polygon of weights (rows summing to 1) in which it does; largest first.

    `costs` has a row for each plan: its F at the three corners.
    """
    return _winning_weights(costs.astype(float).tobytes())


@lru_cache(2)
def _winning_weights(packed_costs: bytes) -> dict[int, np.ndarray]:
    """Each chart asks again, as does each verdict that comes in."""
    costs, regions = np.frombuffer(packed_costs).reshape(-1, 3), {}
    for index, own in enumerate(costs):
        polygon, margins = np.eye(3), costs - own
        # The strongest rival cuts first, and then few others have anything left to cut.
        while len(polygon) >= 3 and (leads := (margins @ polygon.T).min(axis=1)).min() < 0:
            polygon = _clipped(polygon, margins[leads.argmin()])
            margins[leads.argmin()] = 0
        if len(polygon) >= 3:
            regions[index] = polygon
    return dict(sorted(regions.items(), key=lambda item: -share_of_triangle(item[1])))


def _clipped(polygon: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The part of a polygon of weights under which these margins add up to 0 or more."""
    lead, kept = polygon @ margins, []
    for corner, after, here, there in zip(polygon, np.roll(polygon, -1, axis=0), lead, np.roll(lead, -1), strict=True):
        if here >= 0:
            kept.append(corner)
        if here * there < 0:
            kept.append(corner + (after - corner) * here / (here - there))
    return np.array(kept).reshape(-1, 3)


def share_of_triangle(polygon: np.ndarray) -> float:
    x, y, _ = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)))
