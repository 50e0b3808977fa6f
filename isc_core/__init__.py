"""Controlled islanding of power grids by Improved Spectral Clustering.

The names in `__all__`, and their attributes without a leading underscore, are the public
interface. Every module other than `baselines` is internal and may change.
"""

from . import baselines
from .errors import Cancelled, InputError, IscError, NoValidPlan
from .evaluate import evaluate
from .grid.disturbance import disturb
from .grid.model import Grid
from .io.bus_data import read_groups
from .io.load import cases, data_path, load
from .io.plan_file import load_plan
from .metrics.ac import AcCheck
from .optimum import Optimum, optimum
from .pareto import Front, pareto
from .plan import Plan
from .progress import Progress
from .result import Result, StrategyRun
from .settings import Settings
from .spectral.clustering import Spectrum
from .split import split
from .studies.folder import Study, load_study
from .study import study

__all__ = [
    "AcCheck",
    "Cancelled",
    "Front",
    "Grid",
    "InputError",
    "IscError",
    "NoValidPlan",
    "Optimum",
    "Plan",
    "Progress",
    "Result",
    "Settings",
    "Spectrum",
    "StrategyRun",
    "Study",
    "baselines",
    "cases",
    "data_path",
    "disturb",
    "evaluate",
    "load",
    "load_plan",
    "load_study",
    "optimum",
    "pareto",
    "read_groups",
    "split",
    "study",
]
