"""The state after a disturbance, against PYPOWER."""

import numpy as np
import pytest
from pypower.api import case30, case39, case118, case300

import isc_core as isc
from samples import load_case, matrices, solved


def losses(grid):
    drawn = grid.buses["pd"] + grid.buses["gs"] * grid.buses["vm"] ** 2
    return grid.generators.query("on")["pg"].sum() - drawn.sum()


def in_pypower(case, state):
    """With the state's loads and outputs, and the set points that it gives."""
    bus, gen = case["bus"].astype(float), case["gen"].astype(float)
    bus[:, 2:4], gen[:, [1, 5]] = state.buses[["pd", "qd"]], state.generators[["pg", "vset"]]
    return solved(case | {"bus": bus, "gen": gen})


@pytest.mark.parametrize("demand", [0.995, 1.005])
@pytest.mark.parametrize("make", [case30, case39, case118, case300])
def test_a_small_change_of_demand_changes_little(tmp_path, make, demand):
    before = solved(case := make())
    grid = load_case(tmp_path, case)
    state = isc.disturb(grid, demand=demand)
    scaled = {"bus": before["bus"].copy(), "gen": before["gen"].copy()}
    scaled["bus"][:, 2:4] *= demand
    scaled["gen"][:, 1] *= demand
    assert state.buses["vm"].to_numpy() == pytest.approx(solved(case | scaled)["bus"][:, 7], abs=0.005)
    assert state.buses["vm"].to_numpy() == pytest.approx(before["bus"][:, 7], abs=0.01)
    assert losses(state) == pytest.approx(losses(grid), rel=0.03)
    assert in_pypower(case, state)["gen"][:, 1] == pytest.approx(state.generators["pg"].to_numpy(), abs=1e-4)
    assert "power flow" in state.notes[-1]


@pytest.mark.parametrize("make", [case39, case118, case300])
def test_less_demand_lowers_the_losses_and_only_scales_negative_loads(tmp_path, make):
    grid = load_case(tmp_path, case := make())
    state = isc.disturb(grid, demand=0.85)
    assert losses(state) < 0.85 * losses(grid)
    assert state.buses["pd"].to_numpy() == pytest.approx(0.85 * case["bus"][:, 2], abs=1e-3)
    assert in_pypower(case, state)["bus"][:, 7] == pytest.approx(state.buses["vm"].to_numpy(), abs=1e-5)


def test_a_generator_lets_its_voltage_go_only_at_its_reactive_limit(case118):
    state = isc.disturb(case118, demand=1.1)
    before, after = case118.generators, state.generators
    is_let_go = (after["vset"] - before["vset"]).abs() > 1e-6
    most, least = np.maximum(before["qmax"], before["qg"]), np.minimum(before["qmin"], before["qg"])
    assert 0 < is_let_go.sum() < len(before) / 2
    assert np.minimum(most - after["qg"], after["qg"] - least)[is_let_go].abs().max() < 1e-3
    assert after["qg"].between(least - 1e-3, most + 1e-3).all()
    assert "leaves its set point" in state.notes[-1]


def test_a_negative_load_is_curtailed_only_as_far_as_a_limit_forces_and_the_note_says_so(tmp_path):
    case = matrices()
    case["bus"] = np.vstack([case["bus"], [99, 1, -30, 0, 0, 0, *case["bus"][0, 6:]]])
    case["branch"] = np.vstack([case["branch"], [3, 99, 0, 0.01, 0, 31, *case["branch"][0, 6:]]])
    state = isc.disturb(load_case(tmp_path, case), demand=1.1)
    assert state.buses["pd"].iloc[-1] == pytest.approx(-31, abs=0.01)
    assert "2.0 MW of negative load is curtailed" in state.notes[-1]
