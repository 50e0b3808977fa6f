"""Running pandapower's power flow, and reading its tables."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Floats

LOADS = ("load", "motor", "asymmetric_load")


@contextmanager
def quietly() -> Iterator[None]:
    """What matters of pandapower's warnings goes into the grid's notes."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


def converges(net: Any, **options: Any) -> bool:
    import pandapower as pp

    for start in ("auto", "flat"):
        with suppress(pp.LoadflowNotConverged), quietly():
            # Without Numba: compiling pandapower's kernels takes longer than the power flow.
            pp.runpp(net, numba=False, init=start, max_iteration=30, **options)
            return True
    return False


def column(frame: pd.DataFrame, name: str, default: Any) -> Floats:
    values = pd.to_numeric(frame[name], errors="coerce") if name in frame else pd.Series(np.nan, frame.index)
    return np.where(values.isna(), default, values.to_numpy(dtype=float, na_value=np.nan))


def texts(frame: pd.DataFrame, name: str) -> list[str]:
    return ["" if pd.isna(cell) else str(cell) for cell in frame.get(name, [None] * len(frame))]
