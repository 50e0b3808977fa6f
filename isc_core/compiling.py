"""Compiling the kernels ahead of their first use."""

from .dynamics.stepping import advance
from .load import load
from .plans.plan import partition_of
from .search.cycle import run_cycle
from .search.separation import separate
from .simulate import simulate
from .split import split
from .support.kernels import COMPILING, is_ready
from .support.progress import Monitor, OnProgress


def is_compiled() -> bool:
    """Whether the kernels are compiled. If not, their first use compiles them, which takes up to a minute.

    >>> isc.compile_kernels()
    >>> isc.is_compiled()
    True
    """
    return is_ready(run_cycle) and is_ready(advance)


def compile_kernels(*, progress: OnProgress | None = None) -> None:
    """Compile the kernels now, or fetch them from the disk, so that no later call waits for that.

    `progress` is told before a long wait.

    >>> isc.compile_kernels(progress=None)
    """
    if not is_compiled():
        Monitor(progress).report(COMPILING, 0)
    # A grid large enough for landmarks and pockets, and one with groups: between them they run every kernel.
    split(load("case1354pegase"), weights=(1, 1, 30), effort=0.1)
    with_groups = split(load("case39"), 2, groups=[[30, 39], [31, 36]], max_share=1, effort=0.01).best
    separate(partition_of(with_groups).problem.graph)
    simulate(load("case9"), None, until=0.01)
