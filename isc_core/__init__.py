"""Controlled islanding of power grids by Improved Spectral Clustering.

The names in `__all__`, and their attributes without a leading underscore, are the public
interface. Every module other than `baselines` and `files` is internal and may change.
The examples in the docstrings follow `import isc_core as isc`.
"""

from . import baselines, files
from .check_settings import check_settings
from .compiling import compile_kernels, is_compiled
from .evaluate import evaluate
from .grid.disturbance import disturb, random_disturbance
from .grid.model import Grid
from .load_plan import load_plan
from .matrices import Matrices, matrices
from .optimum import Optimum, optimum
from .pareto import pareto
from .plans.ac_check import AcCheck
from .plans.front import Front
from .plans.plan import Plan
from .plans.result import Result, StrategyRun
from .problem.settings import Settings
from .readers.bus_data import read_groups
from .readers.load import cases, load
from .readers.shipped import data_path
from .spectral.clustering import Spectrum
from .split import split
from .studies.folder import Study, load_study
from .studies.study import study
from .support.errors import Cancelled, InputError, IscError, NoValidPlan
from .support.progress import Progress

__all__ = [
    "AcCheck",
    "Cancelled",
    "Front",
    "Grid",
    "InputError",
    "IscError",
    "Matrices",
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
    "check_settings",
    "compile_kernels",
    "data_path",
    "disturb",
    "evaluate",
    "files",
    "is_compiled",
    "load",
    "load_plan",
    "load_study",
    "matrices",
    "optimum",
    "pareto",
    "random_disturbance",
    "read_groups",
    "split",
    "study",
]
