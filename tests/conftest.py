import atexit
import gc
import sys

import pyomo.common.log  # noqa: F401  It keeps the stdout that it first finds, which must not be one test's
import pytest
from hypothesis import settings

import isc_core as isc
from isc_core.support import processes
from isc_widgets.pages.processes import SLOW_AND_UNUSED
from samples import SAMPLES

ISLAND_39 = [15, 16, 19, 20, 33, 34]

atexit.register(gc.freeze)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# Workers wait for the next test, as each takes seconds to start.
processes.IDLE_SECONDS = 600
sys.modules.setdefault(SLOW_AND_UNUSED, None)


def pytest_collectstart():
    gc.disable()


def pytest_itemcollected(item):
    """Tests that share a fixture go to one worker: those of a file, and all that use the installed package."""
    folder = item.path.parent.name
    item.add_marker(pytest.mark.xdist_group(folder if folder == "installed" else item.path.stem))


def pytest_collection_modifyitems(items):
    """The files with slow tests start first, so that the workers end together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path not in slow, item.path.parent.name not in ("installed", "page")))
    # Or each collection walks through all the libraries.
    gc.freeze()
    gc.enable()


@pytest.fixture(scope="session", autouse=True)
def plain_pandapower():
    """Its example nets would have it compile its own power flow, for longer than all of them take without."""
    if auxiliary := sys.modules.get("pandapower.auxiliary"):
        auxiliary._check_if_numba_is_installed = lambda *_: False


@pytest.fixture(scope="session")
def valley():
    return isc.load(SAMPLES / "valley.m")


@pytest.fixture(scope="session")
def case39():
    return isc.load("case39", inertia="case39")


@pytest.fixture(scope="session")
def england():
    return isc.load("case39", dynamics="case39")


@pytest.fixture(scope="session")
def sample_hours(england):
    return isc.load_states(
        england, **{name: isc.data_path(f"samples/case39_{name}.csv") for name in ("generation", "load")}
    )


@pytest.fixture(scope="session")
def rescued(england):
    return isc.rescue(england, isc.Fault(16, 0.2, ["16-17", "16-24"])).best


@pytest.fixture(scope="session")
def fortnight(england):
    tables = {name: isc.data_path(f"samples/case39_{name}.csv") for name in ("generation", "load")}
    return isc.load_states(england, **tables)


@pytest.fixture(scope="session")
def armed39(england, fortnight):
    return isc.arm(isc.split(england, 3, states=fortnight, effort=0.2).best, keep_boundary=True, effort=0.15)


@pytest.fixture(scope="session")
def city39(england, fortnight):
    plan = isc.evaluate(
        england, [ISLAND_39, sorted(set(range(1, 40)) - set(ISLAND_39))], protect=[20], states=fortnight
    )
    return isc.arm(plan, effort=0.05)


@pytest.fixture(scope="session")
def case118():
    return isc.load("case118")


@pytest.fixture(scope="session")
def stressed118(case118):
    return isc.disturb(case118, **isc.random_disturbance(case118, (0, 1)))


@pytest.fixture(scope="session")
def case1354():
    return isc.load("case1354pegase")
