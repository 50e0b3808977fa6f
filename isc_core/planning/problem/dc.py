"""DC optimal load shedding."""

import numpy as np
from scipy import sparse

from ...grid.model import BASE_MVA
from ...grid.network import Network
from ...support.arrays import Floats


def dc_shedding(network: Network, demand: Floats, supply: Floats) -> float:
    """The least MW shed in an island under DC power flow; NaN if phase shifters overload it regardless.

    The matrices go straight to HiGHS: building them through Pyomo takes longer than the solve.
    """
    from scipy.optimize import linprog

    size = network.size
    branch = network.branch
    count = len(network.from_bus)
    arcs = np.tile(np.arange(count), 2)
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (arcs, np.concatenate([network.from_bus, network.to_bus]))), shape=(count, size)
    )
    identity = sparse.eye_array(size)
    # Unknowns: shed, output, angle × BASE_MVA, flow.
    balance = [identity, identity, None, -incidence.T]
    flow_law = [None, None, incidence, sparse.diags_array(-branch.x * branch.tap, shape=(count, count))]
    rating = np.where(branch.rate > 0, branch.rate, np.inf)
    turn = np.where(np.arange(size), np.inf, 0)
    answer = linprog(
        np.concatenate([np.ones(size), np.zeros(2 * size + count)]),
        A_eq=sparse.block_array([balance, flow_law]),
        b_eq=np.concatenate([demand, BASE_MVA * np.radians(branch.shift)]),
        bounds=np.column_stack(
            [np.concatenate([np.zeros(2 * size), -turn, -rating]), np.concatenate([demand, supply, turn, rating])]
        ),
    )
    return max(float(answer.fun), 0.0) if answer.success else np.nan
