"""Everything a user can set, checked once and kept with each plan."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any, ClassVar, TypeVar

from ...grid.model import branch_name, bus_key
from ...method.problem import STRATEGIES, Options
from ...support.checks import checked_number, whole_number
from ...support.errors import InputError
from ...support.limits import MAX_ISLANDS

ESTIMATES = ("excess", "maxflow", "losses", "regression")
CHOICES = {
    "shed": (*ESTIMATES, "dc", "ac"),
    "volume": ("flow", "capacity"),
    "solver": ("enumeration", "milp", "greedy"),
    "linkage": ("auto", "exact"),
}
LARGEST_WEIGHT = 1e9  # beyond it, rounding swallows the other terms of F

KEYWORDS = """\
Settings, as keywords:

k: the number of islands, up to 16 (4).
weights: α for coherency C, disruption D and load shedding S in the cost F (1, 1, 1).
eci_weight: α for electrical cohesiveness, which may be negative (0).
line_cost: what each opened line adds to F (0).
max_share, min_share: limits on an island's share of the volume (1.5/k and 0.2/k). The first is W.
granularity: fine clusters for each island, as r or (r1, r2, r3, r4) (4).
ramp: the share of its Pmax that a generator can add after the split (0.02).
shed: the model of S: "excess", "maxflow", "losses" (the default) or "regression". "dc" and "ac"
    score plans, but cannot steer a search.
regression: (a, b) for that model. A study fits them.
volume: "flow" (the default) measures a bus by its lines' flows, "capacity" by its Pmax and load.
groups: lists of buses, here as anywhere by number, name or ID.
    Each list shares an island, and different lists do not.
keep_closed: branches that cannot be opened, such as "30-38" or "42-49:2".
black_start: buses of which every island must hold one.
protect: buses, or "area 2" or "zone North", whose load must stay on. The plan is then one small island
    around them, and the rest: k is 2, and only that island has limits and shedding. `split` chooses
    max_share and line_cost, unless they are given.
hold_back: the share of the days of many states that the search does not see, so that they test it (0.25).
strategies: which of "I" to "VII" to run in step 1 (all).
solver: "enumeration" (the default), "milp" or "greedy", for step 2.
linkage: "auto" (the default) uses landmarks on large grids, and "exact" never does.
refine, effort: whether step 3 runs (True), and a factor on its work (1).
ac_effort: a factor on the number of plans that `ac` may check (1).
seed: the same input and seed give the same plan (0).
time_limit: seconds after which the best plan so far is returned (none).
"""

Documented = TypeVar("Documented", bound=Callable[..., Any])


def lists_settings(function: Documented) -> Documented:
    """Put the list of settings into a docstring, before its example, so that `help` needs no second call."""
    text, prompt, example = inspect.cleandoc(function.__doc__ or "").partition(">>>")
    function.__doc__ = f"{text}{KEYWORDS}\n{prompt}{example}"
    return function


@lists_settings
@dataclass(frozen=True)
class Settings:
    """The checked keywords of `split`, `evaluate` and `pareto`, as each plan keeps them.

    `STRATEGIES` describes each strategy, and `MOST_ISLANDS` is the largest `k`. A program with controls of its own
    can set the context variable `LABELS` to what it calls each setting, and advice then uses those words.

    >>> isc.Settings(k=2).shares
    (0.1, 0.75)
    """

    STRATEGIES: ClassVar[Mapping[str, str]] = STRATEGIES
    MOST_ISLANDS: ClassVar[int] = MAX_ISLANDS
    LABELS: ClassVar[ContextVar[Mapping[str, str]]] = ContextVar("labels")

    k: int = 4
    weights: tuple[float, float, float] = (1.0, 1.0, 1.0)  # α for C, D and S
    eci_weight: float = 0.0
    max_share: float | None = None  # W; 1.5/K
    min_share: float | None = None  # 0.2/K
    granularity: tuple[float, float, float, float] = (4.0, 4.0, 4.0, 4.0)  # r1 to r4
    ramp: float = 0.02
    shed: str = "losses"
    regression: tuple[float, float] | None = None  # a and b
    volume: str = "flow"
    groups: tuple[tuple[int, ...], ...] = ()
    keep_closed: tuple[str, ...] = ()
    black_start: tuple[int, ...] = ()
    strategies: tuple[str, ...] = tuple(STRATEGIES)
    solver: str = "enumeration"
    linkage: str = "auto"
    refine: bool = True
    effort: float = 1.0
    seed: int = 0
    time_limit: float | None = None  # seconds
    line_cost: float = 0.0
    ac_effort: float = 1.0
    protect: tuple[Any, ...] = ()
    hold_back: float = 0.25

    def __post_init__(self) -> None:
        for name, value in self._cleaned().items():
            object.__setattr__(self, name, value)
        for name, allowed in CHOICES.items():
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in allowed:
                raise InputError(f"{name} must be one of {', '.join(allowed)}, not {getattr(self, name)!r}.")
        if not any(self.weights) and not self.eci_weight and not self.line_cost:
            raise InputError("All weights are 0, so every plan would be as good as any other.")
        if self.protect and self.groups:
            raise InputError("Protected loads get one island, so there can be no groups. Protect their buses too.")
        if self.shed == "regression" and self.regression is None:
            raise InputError("The regression model needs its a and b: give regression=(a, b), or fit them in a study.")

    def _cleaned(self) -> dict[str, Any]:
        def optional(name: str, low: float, high: float) -> float | None:
            return None if getattr(self, name) is None else checked_number(getattr(self, name), name, low, high)

        factors = list(self.granularity) if _is_list(self.granularity) else [self.granularity]
        if len(factors) == 1:
            factors *= 4
        regression = None
        if self.regression is not None:
            regression = _numbers(self.regression, ["Regression a", "Regression b"], "regression", 0, 1)
        names = {str(name).strip().upper() for name in _items(self.strategies, "strategies")}
        if not names or not names <= STRATEGIES.keys():
            raise InputError(f"{called('strategies')} must be one or more of {', '.join(STRATEGIES)}.")
        if self.refine not in (True, False):
            raise InputError(f"refine must be True or False, not {self.refine!r}.")
        groups = self.groups.values() if isinstance(self.groups, Mapping) else self.groups
        k = int(checked_number(whole_number(self.k, "K"), "K, the number of islands,", 1, MAX_ISLANDS))
        protect = _places(self.protect)
        return {
            "k": 2 if protect else k,
            "protect": protect,
            "hold_back": checked_number(self.hold_back, "hold_back", 0, 0.9),
            "weights": _numbers(self.weights, [f"The weight α for {m}" for m in "CDS"], "weights", 0, LARGEST_WEIGHT),
            "eci_weight": checked_number(self.eci_weight, "eci_weight", -LARGEST_WEIGHT, LARGEST_WEIGHT),
            "max_share": optional("max_share", 0, 1),
            "min_share": optional("min_share", 0, 1),
            "granularity": _numbers(factors, [f"Granularity r{i}" for i in "1234"], "granularity", 1, 16),
            "ramp": checked_number(self.ramp, "ramp", 0, 1),
            "regression": regression,
            "groups": tuple(_buses(group, "A group") for group in _items(groups, "groups")),
            "keep_closed": tuple(branch_name(branch) for branch in _items(self.keep_closed, "keep_closed")),
            "black_start": _buses(self.black_start, "black_start"),
            "strategies": tuple(name for name in STRATEGIES if name in names),
            "refine": bool(self.refine),
            "effort": checked_number(self.effort, "effort", 0.01, 1000),
            "line_cost": checked_number(self.line_cost, "line_cost", 0, LARGEST_WEIGHT),
            "ac_effort": checked_number(self.ac_effort, "ac_effort", 0.01, 1000),
            "seed": _seed(self.seed),
            "time_limit": optional("time_limit", 0.001, 1e9),
        }

    @property
    def shares(self) -> tuple[float, float]:
        """The smallest and largest share of the volume that an island may have."""
        if self.protect:
            return self.min_share or 0.0, 1.0 if self.max_share is None else self.max_share
        return (
            0.2 / self.k if self.min_share is None else self.min_share,
            min(1.5 / self.k, 1.0) if self.max_share is None else self.max_share,
        )

    @classmethod
    def from_dict(cls, keywords: Mapping[str, Any]) -> Settings:
        """Settings from keywords. One that does not exist raises `InputError`, which suggests the nearest."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            hint = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(str(name), known, 1))
            raise InputError(f"There is no setting called {name!r}.{hint}")
        return cls(**keywords)

    def to_dict(self) -> dict[str, Any]:
        """Keywords that repeat the run, in JSON's types."""
        return {name: _listed(value) for name, value in asdict(self).items()}


def called(name: str) -> str:
    """A setting, as the reader of a message knows it."""
    return Settings.LABELS.get({}).get(name, "max_share (W)" if name == "max_share" else name)


def without_protect(settings: Settings, what: str) -> Settings:
    if settings.protect:
        raise InputError(f"{what} takes no protect. Use split for the island, and arm for its scheme.")
    return settings


def options_of(settings: Settings) -> Options:
    """What the method must know of them. The rest goes into its graph."""
    uses_regression = settings.shed == "regression"
    return Options(
        k=settings.k,
        weights=settings.weights,
        eci_weight=settings.eci_weight,
        line_cost=settings.line_cost,
        shares=settings.shares,
        within_ratings=settings.shed != "excess",
        regression=settings.regression if uses_regression and settings.regression else (0.0, 0.0),
        has_starters=bool(settings.black_start),
        protects=bool(settings.protect),
        granularity=settings.granularity,
        strategies=settings.strategies,
        solver=settings.solver,
        linkage=settings.linkage,
        refine=settings.refine or bool(settings.protect),
        effort=settings.effort,
        seed=settings.seed,
    )


def _listed(value: Any) -> Any:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _items(values: Any, what: str) -> list[Any]:
    if values is None or isinstance(values, str):
        return [values] if values else []
    if not _is_list(values):
        raise InputError(f"{what} must be a list, not {values!r}.")
    return list(values)


def _buses(values: Any, what: str) -> tuple[int, ...]:
    numbers = tuple(dict.fromkeys(bus_key(bus, "A bus number") for bus in _items(values, what)))
    if not numbers and what == "A group":
        raise InputError("A group must have at least one bus.")
    return numbers


def _places(values: Any) -> tuple[Any, ...]:
    if isinstance(values, Mapping):
        if not values.keys() <= {"area", "zone"}:
            raise InputError('protect takes buses, or an area or a zone, as in {"area": 2} or "zone North".')
        values = [
            f"{kind} {name}" for kind, names in values.items() for name in (names if _is_list(names) else [names])
        ]
    return _buses([values] if isinstance(values, Real) else values, "protect")


def _seed(value: Any) -> int:
    if (seed := whole_number(value, "seed")) < 0:
        raise InputError(f"seed must be 0 or more, not {seed}.")
    return seed


def _numbers(values: Any, names: list[str], what: str, low: float, high: float) -> tuple[float, ...]:
    items = _items(values, what)
    if len(items) != len(names):
        raise InputError(f"{what} needs {len(names)} numbers, not {len(items)}.")
    return tuple(checked_number(item, name, low, high) for item, name in zip(items, names, strict=True))
