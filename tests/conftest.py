import pytest
from hypothesis import settings

import isc_core as isc
from samples import SAMPLES

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def valley():
    return isc.load(SAMPLES / "valley.m")


@pytest.fixture(scope="session")
def case39():
    return isc.load("case39", inertia="case39")


@pytest.fixture(scope="session")
def case118():
    return isc.load("case118")


@pytest.fixture(scope="session")
def stressed118(case118):
    return isc.disturb(case118, **isc.random_disturbance(case118, (0, 1)))


@pytest.fixture(scope="session")
def case1354():
    return isc.load("case1354pegase")
