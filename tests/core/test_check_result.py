"""Checking a finished search, and naming settings in a program's own words."""

import pickle
from contextvars import copy_context

import pytest

import isc_core as isc

FAILING = {"k": 4, "weights": (1, 0, 0), "effort": 0.1, "ac_effort": 0.2}


def test_a_finished_search_is_checked_as_split_would_and_no_boundary_twice(england):
    expected, bare, known = isc.split(england, check=True, **FAILING), isc.split(england, **FAILING), []
    assert expected.lowest.viable is False
    assert isc.check_result(bare, known=known).best.id == expected.best.id
    count = len(known)
    assert isc.check_result(bare, known=known).best.id == expected.best.id
    assert len(known) == count > 1
    assert pickle.loads(pickle.dumps(bare)).best.islands == expected.lowest.islands


def test_advice_names_a_setting_as_the_program_does(england):
    def refused():
        isc.Settings.LABELS.set({"max_share": "the upper slider"})
        isc.split(england, max_share=0.1)

    with pytest.raises(isc.InputError, match="the upper slider"):
        copy_context().run(refused)
    with pytest.raises(isc.InputError, match="max_share"):
        isc.split(england, max_share=0.1)
