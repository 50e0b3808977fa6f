"""Interactive figures. Each function returns a plotly figure, which shows itself in a notebook."""

from .ac import ac_loadings, ac_voltages
from .balances import balances
from .dynamics import curves, swing_map
from .faults import fault_map
from .maps import island_map
from .spectra import cluster_map, eigenvalues, eigenvector, embedding, matrix
from .strategies import strategy_bars, strategy_steps
from .trade_offs import pareto_3d, pareto_losses, pareto_pairs, weight_triangle
from .trees import dendrogram

__all__ = [
    "ac_loadings",
    "ac_voltages",
    "balances",
    "cluster_map",
    "curves",
    "dendrogram",
    "eigenvalues",
    "eigenvector",
    "embedding",
    "fault_map",
    "island_map",
    "matrix",
    "pareto_3d",
    "pareto_losses",
    "pareto_pairs",
    "strategy_bars",
    "strategy_steps",
    "swing_map",
    "weight_triangle",
]
