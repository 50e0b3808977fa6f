"""What every case of a study has in common. A case touches no file, so that it can run on any machine."""

from collections.abc import Callable, Mapping
from typing import Any

from ..grid.disturbance import disturbance_record, disturbed
from ..grid.model import Grid, memo_of
from ..support.errors import IscError
from ..support.memo import Memo
from ..support.processes import without_helpers
from ..support.progress import Monitor
from ..support.threads import one_blas_thread
from ..support.writing import plain

SPLITS, FAULTS, PLAN = "splits", "faults", "plan"

Manifest = Mapping[str, Any]  # the content of study.json: what is asked, and of which grid
Case = Mapping[str, Any]  # one of its cases
Record = dict[str, Any]  # what a case found: its `summary`, and its rows of any other table by that table's name


def empty_record(case: Case, failure: str = "") -> Record:
    return {"summary": {"name": case["name"], "failure": failure}}


def recorded(run: Callable[[Grid, Manifest, Case], Record], grid: Grid, manifest: Manifest, case: Case) -> Record:
    """Whatever goes wrong in one case, the study counts it and goes on."""
    try:
        with one_blas_thread(), without_helpers():
            found = run(grid, manifest, case)
    except Exception as error:
        return empty_record(case, str(error) if isinstance(error, IscError) else f"{type(error).__name__}: {error}")
    return plain(found | {"summary": empty_record(case)["summary"] | found["summary"]})


def state_of(grid: Grid, case: Case) -> Grid:
    """The grid with the case's outages and demand. The last few are kept, as a state may meet many faults."""
    record = disturbance_record(case["lines"], case["generators"], case["demand"])
    return memo_of(grid).get("states", lambda: Memo(4)).get(repr(record), lambda: disturbed(grid, record, Monitor()))
