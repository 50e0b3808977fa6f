"""Interactive figures. Each function returns a plotly figure, which shows itself in a notebook."""

from .ac import ac_loadings, ac_voltages
from .dynamics import curves, swing_map
from .faults import fault_map
from .maps import island_map, strategy_steps
from .spectra import dendrogram, eigenvalues, embedding
from .strategies import strategy_bars
from .trade_offs import pareto_3d, pareto_pairs, weight_triangle

__all__ = [
    "ac_loadings",
    "ac_voltages",
    "curves",
    "dendrogram",
    "eigenvalues",
    "embedding",
    "fault_map",
    "island_map",
    "pareto_3d",
    "pareto_pairs",
    "strategy_bars",
    "strategy_steps",
    "swing_map",
    "weight_triangle",
]
