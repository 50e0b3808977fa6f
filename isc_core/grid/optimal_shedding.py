"""AC optimal load shedding on one connected network, in polar form, by IPOPT.

The unknowns are angles, magnitudes, P and Q outputs and the served share of each load. All that is
not linear happens inside one branch or one shunt, so derivatives are taken once, for one branch,
and scattered: differentiating the whole grid symbolically would take longer than solving it.
"""

import os
from functools import cache
from itertools import starmap
from threading import RLock
from typing import Any

import casadi as ca
import numpy as np

from ..support.arrays import Floats, Ints
from ..support.progress import Monitor
from .model import BASE_MVA
from .network import Network
from .powerflow import OperatingPoint, Outcome
from .preferences import OUTPUTS, SERVED, Preferences, Pull
from .priority import PROTECTED_WORTH

# The most by which an accepted solution may break a balance or a limit, in p.u.
FEASIBLE = 1e-5
BEYOND_ANY_MVAR = 1e5

# MUMPS, inside IPOPT, is not safe to run on two threads.
_SOLVING = RLock()

IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "tol": 1e-6,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": FEASIBLE,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "max_iter": 300,
    "expect_infeasible_problem": "yes",  # many islands are, and this halves the time to tell
    "mumps_pivot_order": 0,
}
# An interior point leaves each step that should be 0 at the barrier's last size over the step's price, so that must be
# small. The last digits of the preferences need not be right.
CRISP = {"compl_inf_tol": 1e-8, "tol": 1e-3, "dual_inf_tol": 1e-3, "min_refinement_steps": 0}


def shed_optimally(
    network: Network,
    available: Floats,
    preferences: Preferences,
    monitor: Monitor,
    stage: str,
    most_served: Floats | None = None,
) -> Outcome:
    """Serve the most load within the voltage, reactive and MVA limits, with outputs up to `available`."""
    with _SOLVING:
        _load_ipopt()
    return _solve(_Model(network, available, preferences, most_served), monitor, stage)


@cache
def _load_ipopt() -> None:
    """With its own BLAS on one thread. More only spin, and take the cores from the other islands."""
    usual = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        ca.has_nlpsol("ipopt")
    finally:
        if usual is None:
            del os.environ["OPENBLAS_NUM_THREADS"]
        else:
            os.environ["OPENBLAS_NUM_THREADS"] = usual


def _solve(model: "_Model", monitor: Monitor, stage: str) -> Outcome:
    watcher = _Watcher(monitor, stage)
    problem, derivatives = model.functions()
    ipopt = IPOPT_OPTIONS | (CRISP if model.preferences.steps else {})
    options: dict[str, Any] = {"ipopt": ipopt, "iteration_callback": watcher}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    solver = ca.nlpsol("shedding", "ipopt", problem, options | quiet | derivatives)
    for start in (model.start, model.flat_start):
        with _SOLVING:
            answer = solver(x0=start, lbx=model.lower, ubx=model.upper, lbg=model.row_lower, ubg=model.row_upper)
        if watcher.error is not None:
            raise watcher.error
        rows = answer["g"].full().ravel()
        broken = np.maximum(model.row_lower - rows, rows - model.row_upper).max()
        solved = bool(solver.stats()["success"] and broken < 10 * FEASIBLE)
        status = solver.stats()["return_status"]
        if solved or status == "Infeasible_Problem_Detected":
            break
    return Outcome(solved, status, model.point(answer["x"].full().ravel()))


class _Model:
    def __init__(
        self, network: Network, available: Floats, preferences: Preferences, most_served: Floats | None
    ) -> None:
        bus, gen, size = network.bus, network.gen, network.size
        self.network, self.preferences = network, preferences
        self.loads = np.flatnonzero(bus.pd != 0)
        self.rated = np.flatnonzero(network.branch.rate > 0)
        self.angled = np.flatnonzero(np.isfinite(network.branch.angle_min) | np.isfinite(network.branch.angle_max))
        units, loads = len(network.gen_bus), len(self.loads)
        self.blocks = np.cumsum([size, size, units, units, loads])
        most_served = np.ones(loads) if most_served is None else most_served[self.loads]
        # A DC link has one power for both of its ends, so it cannot be shed at one.
        least_served = np.clip(bus.link_mw[self.loads] / bus.pd[self.loads], 0, most_served)

        angles = np.radians(bus.va)
        turn = np.full(size, np.inf)
        turn[network.gen_bus[np.argmax(available)] if units else 0] = 0
        # Two unlimited units at one bus could trade any amount of Mvar, and the solver would drift off that way.
        is_shared = network.per_bus(np.isinf(gen.qmin) | np.isinf(gen.qmax))[network.gen_bus] > 1
        reach = np.where(is_shared, BEYOND_ANY_MVAR, np.inf)
        q_low, q_high = np.sort([gen.qmin, gen.qmax], axis=0).clip(-reach, reach)
        p_low = np.minimum(gen.pmin, 0)
        self.lower = np.concatenate([angles - turn, bus.vmin, p_low / BASE_MVA, q_low / BASE_MVA, least_served])
        self.upper = np.concatenate([angles + turn, bus.vmax, available / BASE_MVA, q_high / BASE_MVA, most_served])
        present = np.concatenate([angles, bus.vm, gen.pg / BASE_MVA, gen.qg / BASE_MVA, np.ones(loads)])
        self.start = np.clip(present, self.lower, self.upper)
        flat = np.concatenate([angles, np.ones(size), np.zeros(2 * units), np.full(loads, 0.5)])
        self.flat_start = np.clip(flat, self.lower, self.upper)

        # Rows: P balance, Q balance, (MVA / rating)² at both ends of each rated branch, then limited angles.
        # Stored angles are wrapped to ±180°, so two neighbours may seem a whole turn apart.
        turns = (bus.va[network.from_bus] - bus.va[network.to_bus] - network.angle_differences)[self.angled]
        least_angle = np.radians(network.branch.angle_min[self.angled] + turns)
        most_angle = np.radians(network.branch.angle_max[self.angled] + turns)
        unsheddable = np.concatenate([np.zeros(size), np.where(bus.pd == 0, -bus.qd / BASE_MVA, 0)])
        self.row_lower = np.concatenate([unsheddable, np.full(2 * len(self.rated), -np.inf), least_angle])
        self.row_upper = np.concatenate([unsheddable, np.ones(2 * len(self.rated)), most_angle])
        self._first_angle_row = 2 * size + 2 * len(self.rated)
        self._add_steps()

    def _add_steps(self) -> None:
        """A row for each: unknown = target + slope × level + up − down. The level, ups and downs are new unknowns."""
        steps = self.preferences.steps
        self._stepped, target, self._step_prices = self._joined(steps)
        if steps:
            off = self.start[self._stepped] - target
            added = np.concatenate([[0], np.maximum(off, 0), np.maximum(-off, 0)])
            reach = np.inf if any(each.slope is not None and each.slope.any() for each in steps) else 0
            self.start, self.flat_start = (np.append(start, added) for start in (self.start, self.flat_start))
            self.lower = np.concatenate([self.lower, [-reach], np.zeros(2 * len(off))])
            self.upper = np.concatenate([self.upper, [reach], np.full(2 * len(off), np.inf)])
            self.row_lower, self.row_upper = (np.append(rows, target) for rows in (self.row_lower, self.row_upper))

    def _joined(self, pulls: list[Pull]) -> tuple[Ints, Floats, Floats]:
        """Their unknowns, targets and prices."""
        firsts, none = np.append(0, self.blocks), np.zeros(0, np.int64)
        return (
            np.concatenate([none, *(firsts[pull.kind] + pull.places for pull in pulls)]),
            np.concatenate([np.zeros(0), *(pull.target for pull in pulls)]),
            np.concatenate([np.zeros(0), *(np.broadcast_to(pull.price, len(pull.places)) for pull in pulls)]),
        )

    def _cost(self, x: Any) -> tuple[Any, Ints, Any]:
        """The cost, and the places and values on the diagonal of its Hessian, which has nothing else."""
        load = self.network.bus.pd[self.loads] / BASE_MVA
        load = np.where(self.network.protected[self.loads] & (load > 0), PROTECTED_WORTH * load, load)
        worth = np.zeros(len(self.start))
        worth[self.blocks[SERVED - 1] : self.blocks[SERVED]] = np.maximum(load, -self.preferences.curtailing * load)
        constant = worth.sum()
        worth[self.blocks[OUTPUTS - 1] : self.blocks[OUTPUTS]] = -self.preferences.generating
        worth[self.blocks[SERVED] + 1 :] = -np.tile(self._step_prices, 2)
        cost = constant - ca.dot(ca.DM(worth), x)
        drawn, target, price = self._joined(self.preferences.squares)
        if len(drawn):
            cost += ca.dot(ca.DM(price), (x[drawn.tolist()] - target) ** 2)
        return cost, drawn, ca.DM(2 * price)

    def point(self, values: Floats) -> OperatingPoint:
        angles, magnitudes, pg, qg, shares, _ = np.split(values, self.blocks)
        served = np.ones(self.network.size)
        served[self.loads] = np.clip(shares, 0, 1)
        return OperatingPoint(magnitudes * np.exp(1j * angles), pg * BASE_MVA, qg * BASE_MVA, served)

    def functions(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The problem as CasADi wants it, and its exact Jacobian and Hessian."""
        count, rows = len(self.start), len(self.row_lower)
        x = ca.MX.sym("x", count)
        multipliers = ca.MX.sym("multipliers", rows)
        scale = ca.MX.sym("scale")
        unused = ca.MX.sym("parameters", 0)

        columns, targets, constants = self._elements()
        values, slopes, curvatures = (f.map(len(columns)) for f in _element_functions())
        local = ca.reshape(x[columns.ravel().tolist()], 4, -1)
        gather = _sparse(targets.ravel(), np.arange(targets.size), (targets >= 0).ravel(), rows, targets.size)
        linear_rows, linear_columns, factors = self._linear_part()
        linear = _sparse(linear_rows, linear_columns, factors, rows, count)
        constraints = gather @ ca.vec(values(local, constants)) + linear @ x

        jacobian = _assemble(
            ca.vertcat(ca.vec(slopes(local, constants)), ca.DM(factors.tolist())),
            np.concatenate([np.tile(targets, 4).ravel(), linear_rows]),
            np.concatenate([np.repeat(columns, 6, axis=1).ravel(), linear_columns]),
            (rows, count),
        )

        cost, curved, bends = self._cost(x)
        local_multipliers = ca.reshape(gather.T @ multipliers, 6, -1)
        first = np.concatenate([np.tile(columns, 4).ravel(), curved])
        second = np.concatenate([np.repeat(columns, 4, axis=1).ravel(), curved])
        hessian = _assemble(
            ca.vertcat(ca.vec(curvatures(local, constants, local_multipliers)), scale * bends),
            np.where(first <= second, first, -1),
            second,
            (count, count),
        )
        return {"x": x, "f": cost, "g": constraints}, {
            "jac_g": ca.Function("jacobian", [x, unused], [constraints, jacobian]),
            "hess_lag": ca.Function("hessian", [x, unused, scale, multipliers], [hessian]),
        }

    def _elements(self) -> tuple[Ints, Ints, Any]:
        """Each branch's 4 unknowns, the 6 rows it adds to (-1: none) and its constants.

        A shunt is a branch from its bus to itself; one is always there, so that the list is never empty.
        """
        network, size = self.network, self.network.size
        shunt = (network.bus.gs + 1j * network.bus.bs) / BASE_MVA
        shunts = np.union1d(np.flatnonzero(shunt), [0])
        from_buses = np.concatenate([network.from_bus, shunts])
        to_buses = np.concatenate([network.to_bus, shunts])
        admittances = np.zeros((4, len(from_buses)), dtype=complex)
        admittances[:, : len(network.from_bus)] = network.two_ports
        admittances[0, len(network.from_bus) :] = shunt[shunts]

        limit_rows = np.full((2, len(from_buses)), -1)
        limit_rows[:, self.rated] = 2 * size + np.arange(2 * len(self.rated)).reshape(2, -1)
        per_rating = np.zeros(len(from_buses))
        per_rating[self.rated] = BASE_MVA / network.branch.rate[self.rated]
        return (
            np.column_stack([from_buses, to_buses, size + from_buses, size + to_buses]),
            np.column_stack([from_buses, size + from_buses, to_buses, size + to_buses, *limit_rows]),
            ca.DM(np.vstack([admittances.real, admittances.imag, per_rating])),
        )

    def _linear_part(self) -> tuple[Ints, Ints, Floats]:
        network, size, level = self.network, self.network.size, self.blocks[SERVED]
        units, count = np.arange(len(network.gen_bus)), len(self._stepped)
        shares = self.blocks[SERVED - 1] + np.arange(len(self.loads))
        angle_rows = self._first_angle_row + np.arange(len(self.angled))
        step_rows = len(self.row_lower) - count + np.arange(count)
        slopes = [np.zeros(len(each.places)) if each.slope is None else each.slope for each in self.preferences.steps]
        terms: list[tuple[Any, Any, Any]] = [  # rows, unknowns and factors
            (network.gen_bus, self.blocks[OUTPUTS - 1] + units, -1),
            (size + network.gen_bus, self.blocks[OUTPUTS] + units, -1),
            (self.loads, shares, network.bus.pd[self.loads] / BASE_MVA),
            (size + self.loads, shares, network.bus.qd[self.loads] / BASE_MVA),
            (angle_rows, network.from_bus[self.angled], 1),
            (angle_rows, network.to_bus[self.angled], -1),
            (step_rows, self._stepped, 1),
            (step_rows, level, -np.concatenate([[], *slopes])),
            (step_rows, level + 1 + np.arange(count), -1),
            (step_rows, level + 1 + count + np.arange(count), 1),
        ]
        rows, columns, factors = map(np.concatenate, zip(*starmap(np.broadcast_arrays, terms), strict=True))
        return rows[factors != 0], columns[factors != 0], factors[factors != 0]


@cache
def _element_functions() -> tuple[Any, Any, Any]:
    """One branch's P and Q at both ends and its squared loadings, with first and second derivatives."""
    local = ca.SX.sym("local", 4)
    constants = ca.SX.sym("constants", 9)
    multipliers = ca.SX.sym("weights", 6)
    from_angle, to_angle, v_from, v_to = ca.vertsplit(local)
    g_ff, g_ft, g_tf, g_tt, b_ff, b_ft, b_tf, b_tt, per_rating = ca.vertsplit(constants)
    cosine = v_from * v_to * ca.cos(from_angle - to_angle)
    sine = v_from * v_to * ca.sin(from_angle - to_angle)
    p_from = g_ff * v_from**2 + g_ft * cosine + b_ft * sine
    q_from = -b_ff * v_from**2 + g_ft * sine - b_ft * cosine
    p_to = g_tt * v_to**2 + g_tf * cosine - b_tf * sine
    q_to = -b_tt * v_to**2 - g_tf * sine - b_tf * cosine
    loadings = per_rating**2 * ca.vertcat(p_from**2 + q_from**2, p_to**2 + q_to**2)
    values = ca.vertcat(p_from, q_from, p_to, q_to, loadings)
    slopes = ca.densify(ca.jacobian(values, local))
    curvatures = ca.densify(ca.hessian(ca.dot(multipliers, values), local)[0])
    return (
        ca.Function("values", [local, constants], [values], {"cse": True}),
        ca.Function("slopes", [local, constants], [slopes], {"cse": True}),
        ca.Function("curvatures", [local, constants, multipliers], [curvatures], {"cse": True}),
    )


def _assemble(terms: Any, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    """The sparse matrix in which each term is added at its row and column. Row -1 drops a term."""
    kept = np.flatnonzero(rows >= 0)
    places, slots = np.unique(columns[kept] * shape[0] + rows[kept], return_inverse=True)
    starts = np.searchsorted(places // shape[0], np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    return ca.MX(pattern, _sparse(slots, kept, np.ones(len(kept)), len(places), len(rows)) @ terms)


def _sparse(rows: Ints, columns: Ints, values: np.ndarray, height: int, width: int) -> Any:
    """CasADi reads lists ten times as fast as it does arrays."""
    kept = values != 0
    entries = ca.DM(values[kept].astype(float).tolist())
    return ca.DM.triplet(rows[kept].tolist(), columns[kept].tolist(), entries, height, width)


class _Watcher(ca.Callback):
    """Reports each iteration. An exception stops the solver and is kept in `error`."""

    def __init__(self, monitor: Monitor, stage: str) -> None:
        super().__init__()
        self.monitor, self.stage, self.iterations = monitor, stage, 0
        self.error: BaseException | None = None
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        self.iterations += 1
        try:
            self.monitor.report(self.stage, self.iterations / (self.iterations + 30))
        except BaseException as error:
            self.error = error
        return [int(self.error is not None)]
