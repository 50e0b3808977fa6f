import re
import sys
from pathlib import Path

import isc_core as isc
from isc_core.method.refinement.separation import separate
from isc_core.support.ahead import RESCUE, signature
from isc_core.support.kernels import KERNELS


def test_only_public_names_of_numba_are_used():
    """An import contract cannot tell a library's modules apart."""
    source = "\n".join(path.read_text("utf-8") for path in Path(isc.__file__).parent.rglob("*.py"))
    used = set(re.findall(r"\b(?:from numba import |numba\.)(\w+)", source))
    assert "njit" in used
    assert used <= {"njit", "extending", "typeof", "__version__"}


def test_the_work_needs_no_kernel_but_those_compiled_ahead(case39, case1354):
    isc.compile_kernels()
    isc.split(case1354, weights=(1, 1, 30), effort=0.1)
    grouped = isc.split(case39, 2, groups=[[30, 39], [31, 36]], max_share=1, effort=0.01, eci_weight=1e-4).best
    separate(grouped.problem.graph)
    isc.rescue(case39, isc.Fault(29, 0.3), until=2, loads="current")
    kernels = [kernel for module in KERNELS.values() for kernel in module]
    assert len(kernels) > 10
    assert [kernel.__name__ for kernel in kernels if kernel.signatures != [signature(kernel)]] == []


def test_a_rescue_runs_no_kernel_that_it_has_not_announced(case39, monkeypatch):
    def refuse(*_):
        raise AssertionError("this kernel would be compiled in the middle of a rescue")

    others = [name for name in KERNELS if not name.removeprefix("isc_core.").startswith(RESCUE)]
    assert others
    for name in others:
        for kernel in KERNELS[name]:
            monkeypatch.setattr(sys.modules[name], kernel.__name__, refuse)
    fault = isc.Fault(29, 0.3)
    assert isc.rescue(case39, fault, until=3, groups=[[30, 39], [31, 36]], ac=True).needed
