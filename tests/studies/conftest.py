import pickle

import pytest

from isc_core.studies import work


@pytest.fixture
def sent(monkeypatch):
    """Cases run in this process. For each: its name, and the bytes that a worker would get."""
    found = []

    def run_all(run, cases, keep, *_):
        for number, case in cases.items():
            packed = pickle.dumps((run, case))
            found.append((case["name"], len(packed)))
            own_run, own_case = pickle.loads(packed)
            keep(number, own_run(own_case))

    monkeypatch.setattr(work, "run_all", run_all)
    return found
