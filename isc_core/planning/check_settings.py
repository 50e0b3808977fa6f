"""Settings tried on a grid, without a search."""

from typing import Any

from ..grid.model import Grid
from ..grid.states.states import States
from ..support.progress import Monitor
from .over_states.states_problem import problem_for
from .problem.conflicts import refuse_impossible
from .problem.settings import Settings, lists_settings


@lists_settings
def check_settings(grid: Grid, *, states: States | None = None, **settings: Any) -> None:
    """Raise at once the error that `split` would raise for settings that no plan of `grid` can meet.

    Settings that pass may still have no plan: only a search can tell.

    >>> try:
    ...     isc.check_settings(isc.load("case9"), k=4)
    ... except isc.InputError as error:
    ...     print(error)
    Each of the K = 4 islands needs a synchronous machine, but case9 has only 3 buses with one. Lower K to 3 or less.
    """
    refuse_impossible(problem_for(grid, Settings.from_dict(settings), states, Monitor()))
