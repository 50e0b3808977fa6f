"""Internal: compiling the kernels that a piece of work needs before it starts, on several cores, and saying so."""

import gc
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from .arrays import Bools, Complexes, Floats, Ints
from .kernels import KERNELS, compiled_source, is_ready
from .processes import share_out
from .progress import Monitor

# The folders or modules whose kernels each kind of work runs.
SCORING = ("support", "method.graph", "method.maxflow")
SEARCH = ("support", "method")
SIMULATOR = ("support.arrays", "simulator")
FLOWS = ("support.arrays", "grid")
STATES = (*SCORING, *FLOWS, "planning")
CUTS = ("method.refinement.cycle", "method.refinement.pockets", "method.spectral.paths")
RESCUE = (*SCORING, *SIMULATOR, *FLOWS, *CUTS)
_ELEMENTS: dict[Any, type] = {Floats: float, Ints: np.int64, Bools: bool, Complexes: complex}
_ready: set[str] = set()


def uncompiled(places: tuple[str, ...]) -> list[str]:
    """The modules of these places that have a kernel still to compile."""
    names = [name for name in KERNELS if name.partition(".")[2].startswith(places) and name not in _ready]
    _ready.update(name for name in names if all(map(is_ready, KERNELS[name])))
    return [name for name in names if name not in _ready]


def compile_ahead(places: tuple[str, ...], monitor: Monitor) -> None:
    """What a helper process compiles reaches this one through the disk."""
    if names := uncompiled(places):

        def here(name: str) -> None:
            monitor.check()
            compile_module(name)

        # The longest first, so that all end together.
        names.sort(key=lambda name: len(compiled_source(name)), reverse=True)
        monitor.report("Compiling for this machine, which is needed only once", 0, before_wait=True)
        share_out(here, compile_module, int, names, monitor)
        for name in uncompiled(places):  # there is no disk to share
            here(name)


def signature(compiled: Any) -> tuple[Any, ...]:
    hints = get_type_hints(compiled.py_func, include_extras=True)
    return tuple(numba.typeof(_example(hint)) for name, hint in hints.items() if name != "return")


def _example(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        _, element, dimensions = get_args(hint)
        return np.zeros((1,) * dimensions, element)
    if hint in _ELEMENTS:
        return np.zeros(1, _ELEMENTS[hint])
    if issubclass(hint, tuple):
        return hint(*map(_example, get_type_hints(hint, include_extras=True).values()))
    return hint()


def compile_module(name: str) -> None:
    # The compiler makes millions of objects, and looking for garbage among them takes a fifth of its time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        for compiled in KERNELS[name]:
            compiled.compile(signature(compiled))
    finally:
        if was_collecting:
            gc.enable()
