import numpy as np
import pytest
from pypower.api import case30, case118

from isc_core.grid.network import main_network
from isc_core.grid.newton import Sharing
from isc_core.grid.sharing import SharedFlows
from samples import load_case, solved


@pytest.mark.parametrize("make", [case30, case118])
def test_pypower_finds_the_same_state_from_its_outputs_and_limits(tmp_path, make):
    case = solved(make())
    network = main_network(load_case(tmp_path, case))
    gen = network.gen
    sharing = Sharing(gen.pg, gen.pmax, np.zeros_like(gen.pg), gen.pg + 0.1 * gen.pmax)
    least, most = network.per_bus(gen.qmin / 2), network.per_bus(gen.qmax / 2)
    flows = SharedFlows(network, (least, most))
    point = flows.solve(sharing, np.full(network.size, 1.1), network.bus.vm, gen.qg, network.voltage)

    given = network.per_bus(point.qg)[network.gen_bus]
    at_most, at_least = np.isclose(given, gen.qmax / 2), np.isclose(given, gen.qmin / 2)
    rise = (np.abs(point.voltage) - network.bus.vm)[network.gen_bus]
    assert at_most.any() and (rise[at_most] < 0).all() and (rise[at_least] > 0).all()
    assert rise[~at_most & ~at_least] == pytest.approx(0, abs=1e-9)
    assert (point.pg - gen.pg) / gen.pmax == pytest.approx(np.full(len(rise), (point.pg - gen.pg)[0] / gen.pmax[0]))

    case["bus"][:, 2:4] *= 1.1
    case["gen"][:, 1], case["gen"][:, 2] = point.pg, point.qg
    case["bus"][network.gen_bus, 1] = np.where(at_most | at_least, 1, 2)
    case["bus"][network.gen_bus[np.argmin(at_most | at_least)], 1] = 3
    flow = solved(case)
    assert flow["bus"][:, 7] == pytest.approx(np.abs(point.voltage), abs=1e-7)
    assert flow["gen"][:, 1] == pytest.approx(point.pg, abs=1e-4)


def test_the_level_gives_the_total_or_the_nearest_that_the_bounds_allow():
    random = np.random.default_rng(0)
    for _ in range(50):
        base, weights = random.uniform(0, 100, (2, 8)) * random.integers(0, 2, (2, 8))
        sharing = Sharing(base, weights, base * random.random(8), base + random.uniform(0, 20, 8))
        total = random.uniform(0, 1.3) * base.sum()
        reachable = np.clip(total, sharing.at(-1e12).sum(), sharing.at(1e12).sum())
        assert sharing.at(sharing.level_for(total)).sum() == pytest.approx(reachable)
