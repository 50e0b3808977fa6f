"""What the tables of a study of splits say, as smaller tables."""

import numpy as np
import pandas as pd

from ..method.problem import SHARE_TOLERANCE
from ..planning.problem.settings import STRATEGIES
from .splits import FINAL

TIE = 1e-6
MOST_OPENED = 15


def by_strategy(plans: pd.DataFrame) -> pd.DataFrame:
    """Wins go by F with AC shedding, as in the paper, where it was checked. A tie is shared."""
    strategies = plans[plans["method"] != FINAL]
    cost = strategies["F_ac"] if strategies["F_ac"].notna().any() else strategies["F"]
    wins = cost <= cost.groupby(strategies["case"]).transform("min") + TIE
    credit = (wins / wins.groupby(strategies["case"]).transform("sum")).groupby(strategies["method"]).sum()
    methods = plans.groupby("method", sort=False)
    summary = pd.DataFrame({"plans": methods["F"].count(), "solved_in_ac": methods["S_ac"].count()})
    summary["win_percent"] = 100 * credit / max(credit.sum(), TIE)
    summary = summary.join(methods[["C", "D", "S", "F", "S_ac", "F_ac"]].mean())
    summary.insert(0, "description", summary.index.map({**STRATEGIES, FINAL: "The plan returned"}))
    return summary.reset_index()


def balance(cases: pd.DataFrame, max_share: float) -> pd.DataFrame:
    shares = cases[["hsc_largest_share", "csc_largest_share"]].set_axis(["HSC", "CSC"], axis=1)
    balanced = (shares <= max_share + SHARE_TOLERANCE).sum()
    summary = pd.DataFrame({"cases": shares.count(), "balanced": balanced, "mean_largest_share": shares.mean()})
    return summary.reset_index(names="method")


def gains(cases: pd.DataFrame, plans: pd.DataFrame) -> pd.DataFrame:
    strategies = plans[plans["method"] != FINAL]
    final = plans[plans["method"] == FINAL].set_index("case")["F"]
    greedy = strategies.groupby("case")["F_greedy"].min()
    exact = strategies.groupby("case")["F"].min()
    proven = cases[cases["proven"].eq(True)].set_index("case")["F_optimum"]
    percents = {
        "exact below greedy, each strategy": 1 - strategies["F"] / strategies["F_greedy"],
        "best exact below best greedy": 1 - exact / greedy,
        "final plan below best greedy": 1 - final / greedy,
        "final plan below best exact": 1 - final / exact,
        "best exact above the proven optimum": exact / proven - 1,
        "final plan above the proven optimum": final / proven - 1,
    }
    finite = {name: 100 * values[np.isfinite(values)] for name, values in percents.items()}
    return pd.DataFrame(
        [(name, len(values), values.mean(), values.max()) for name, values in finite.items() if len(values)],
        columns=["comparison", "count", "mean_percent", "most_percent"],
    )


def most_opened(opened: pd.DataFrame) -> pd.DataFrame:
    counts = opened.groupby(["from", "to", "circuit"])["mw"].agg(cases="count", mean_mw="mean").reset_index()
    return counts.sort_values("cases", ascending=False, kind="stable").head(MOST_OPENED)


def _halves(islands: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By case, since the islands of one case are alike."""
    solved = islands.dropna(subset="S_ac")
    numbers = np.random.default_rng(seed).permutation(solved["case"].unique())
    is_fitted = solved["case"].isin(numbers[: len(numbers) // 2])
    return solved[is_fitted], solved[~is_fitted]


def _predicted(islands: pd.DataFrame, a: float, b: float) -> np.ndarray:
    shortfall, reserve, volume = (islands[name].to_numpy() for name in ("S_maxflow", "reserve_mw", "volume"))
    return np.maximum(shortfall - a * reserve + b * volume, 0)


def fit_regression(islands: pd.DataFrame, seed: int) -> tuple[float, float] | None:
    """The a and b with the least absolute error on half of the cases."""
    from scipy.optimize import minimize

    fitted, _ = _halves(islands, seed)
    if not len(fitted):
        return None
    actual = fitted["S_ac"].to_numpy()

    def error(terms: np.ndarray) -> float:
        return float(np.abs(_predicted(fitted, *terms) - actual).mean())

    # The error has kinks and plateaus, so a coarse grid finds the basin first.
    start = min(np.array([(a, b) for a in np.linspace(0.02, 0.98, 13) for b in np.geomspace(1e-4, 0.5, 25)]), key=error)
    a, b = minimize(error, start, method="Nelder-Mead", bounds=[(0, 1)] * 2, options={"xatol": 1e-6}).x
    return round(float(a), 5), round(float(b), 5)


def shedding_errors(islands: pd.DataFrame, seed: int) -> pd.DataFrame:
    rows = []
    if terms := fit_regression(islands, seed):
        for half, part in zip(("fitting", "test"), _halves(islands, seed), strict=True):
            models = {"maxflow": part["S_maxflow"], "losses": part["S_losses"], "regression": _predicted(part, *terms)}
            for model, estimate in models.items():
                actual = part["S_ac"].to_numpy()
                correlation = np.corrcoef(estimate, actual)[0, 1] if np.ptp(estimate) and np.ptp(actual) else np.nan
                errors = np.abs(estimate - actual).mean()
                rows.append((half, model, len(part), np.mean(estimate), actual.mean(), errors, correlation))
    return pd.DataFrame(
        rows, columns=["half", "model", "islands", "mean_estimate_mw", "mean_ac_mw", "mean_error_mw", "correlation"]
    )
