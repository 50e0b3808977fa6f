"""What sets a plan off, and when."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid.fault import Fault, tripped_rows
from ...grid.model import Grid
from ...simulator.conditions import conditions_for
from ...simulator.metering import frequency_at, time_below
from ...simulator.simulation import Simulation
from ...support.progress import Monitor


@dataclass(frozen=True)
class Trigger:
    """A plan acts `delay` seconds after all that `fault` trips has opened; if it trips nothing, after it is cleared.

    Or it has no `fault`, and acts once the frequency at `bus` has been below `hertz` for `delay` seconds.

    >>> grid = isc.load("case39", dynamics="case39")
    >>> trigger = isc.split(grid, 2).best.check_transient(isc.Fault(16, 0.1, ["16-17"])).trigger
    >>> trigger.delay, trigger.is_set_off_by(isc.Fault(17, 0.15, ["16-17", "17-18"]), grid)
    (0.2, True)
    """

    fault: Fault | None
    delay: float
    hertz: float | None = None
    bus: int | None = None

    def is_set_off_by(self, fault: Fault, grid: Grid) -> bool:
        """Whether that `fault` on this `grid` meets it. For a frequency, that takes a simulation."""
        if self.fault is None:
            alone = Simulation(grid, fault.on(grid), None, conditions_for(grid, fault))
            return moment_in(alone.run(Monitor()), self) is not None
        own, other = self.fault.on(grid), fault.on(grid)
        if not own.trip and not own.generators:
            return other.bus is not None and len({*grid.bus_rows([own.bus, other.bus], "Fault")}) == 1
        pairs = zip(tripped_rows(grid, own), tripped_rows(grid, other), strict=True)
        return all(np.isin(needed, tripped).all() for needed, tripped in pairs)

    def to_dict(self) -> dict[str, Any]:
        """Its fields, in JSON's types."""
        if self.fault is None:
            return {"fault": None, "delay": self.delay, "hertz": self.hertz, "bus": self.bus}
        return {"fault": self.fault.to_dict(), "delay": self.delay}


def moment_in(alone: Simulation, trigger: Trigger) -> float | None:
    """Internal: when a frequency sets it off. Until then a run is the one with no plan, so that one tells."""
    assert trigger.hertz is not None and trigger.bus is not None
    (bus,) = alone.network.position[alone.grid.bus_rows([trigger.bus], "Trigger")]
    if bus < 0:
        return None
    return time_below(alone.samples, frequency_at(alone, int(bus)), trigger.hertz, trigger.delay)
