"""Controlled islanding of power grids by Improved Spectral Clustering.

The names in `__all__`, and their attributes without a leading underscore, are the public
interface. Every module other than `baselines` and `files` is internal and may change.
The examples in the docstrings follow `import isc_core as isc`.
"""

from . import baselines, files
from .check_settings import check_settings
from .compiling import compile_kernels, is_compiled
from .dynamics.coherency import CoherentGroups, coherent_groups
from .dynamics.transient import Transient
from .evaluate import evaluate
from .grid.disturbance import disturb, random_disturbance
from .grid.fault import Fault
from .grid.model import Grid
from .islands.ac_check import AcCheck
from .load import load
from .load_plan import load_plan
from .matrices import Matrices, matrices
from .optimum import Optimum, optimum
from .pareto import pareto
from .plans.front import Front
from .plans.plan import Plan
from .plans.result import Result, StrategyRun
from .problem.settings import Settings
from .readers.bus_data import read_groups
from .readers.formats import cases
from .readers.shipped import data_path
from .recheck import recheck
from .rescues.rescue import rescue
from .rescues.rescued import Rescue
from .simulate import simulate
from .spectral.clustering import Spectrum
from .split import split
from .studies.folder import load_study
from .studies.results import FaultStudy, PlanStudy, Study
from .studies.study import study
from .support.errors import Cancelled, InputError, IscError, NoValidPlan
from .support.progress import Progress

__all__ = [
    "AcCheck",
    "Cancelled",
    "CoherentGroups",
    "Fault",
    "FaultStudy",
    "Front",
    "Grid",
    "InputError",
    "IscError",
    "Matrices",
    "NoValidPlan",
    "Optimum",
    "Plan",
    "PlanStudy",
    "Progress",
    "Rescue",
    "Result",
    "Settings",
    "Spectrum",
    "StrategyRun",
    "Study",
    "Transient",
    "baselines",
    "cases",
    "check_settings",
    "coherent_groups",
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
    "recheck",
    "rescue",
    "simulate",
    "split",
    "study",
]
