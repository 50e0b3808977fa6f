"""The two events that a protected island's scheme must tell apart."""

import numpy as np

from ...grid.disturbance import generator_name
from ...grid.fault import Fault
from ...grid.model import Grid
from ...grid.network import main_network
from ...support.arrays import Bools
from ...support.errors import InputError

# Shares of the generation outside. The first is a collapse unless the protected load rides it out.
COLLAPSES = (0.45, 0.6, 0.75, 0.9)


def collapse_outside(grid: Grid, inside: Bools, share: float, spared: Bools | None = None) -> Fault:
    """The loss of that share of the generation outside those rows, the largest units first. One machine stays."""
    network = main_network(grid)
    output = np.where(inside[network.bus.rows][network.gen_bus], 0, np.maximum(network.gen.pg, 0))
    left = share * output.sum()
    if spared is not None:
        output[spared[network.bus.rows][network.gen_bus]] = 0
    machines = np.flatnonzero(network.synchronous & (output > 0))
    if len(machines):
        output[machines[np.argmin(output[machines])]] = 0
    lost = []
    for unit in np.argsort(-output, kind="stable"):
        if 0 < output[unit] < 2 * left:  # so that it ends as near to the share as whole units allow
            lost.append(generator_name(grid, network.gen.rows[unit]))
            left -= output[unit]
    if not lost and output.any():
        lost = [generator_name(grid, network.gen.rows[np.argmin(np.where(output > 0, output, np.inf))])]
    if not lost:
        raise InputError(f"{grid.name} has too little generation outside the island to lose any. Give a fault.")
    return Fault(generators=lost)


def largest_unit(grid: Grid) -> Fault:
    network = main_network(grid)
    return Fault(generators=[generator_name(grid, network.gen.rows[np.argmax(network.gen.pg)])])
