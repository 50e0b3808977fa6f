"""Controlled islanding of power grids by Improved Spectral Clustering.

The names in `__all__`, and those of their attributes that the manual shows, are the public
interface. Every module other than `baselines` and `files` is internal and may change.
The examples in the docstrings follow `import isc_core as isc`.
"""

from . import baselines, files
from .formats.bus_data import read_groups
from .formats.grid_files import cases
from .formats.load import load
from .formats.load_states import load_states
from .formats.shipped import data_path
from .grid.disturbance import disturb, random_disturbance
from .grid.fault import Fault
from .grid.model import Grid
from .grid.states.states import States
from .method.spectral.clustering import Spectrum
from .planning.ac.check import AcCheck
from .planning.assessing.assessment import Assessment
from .planning.assessing.trigger import Trigger
from .planning.check_settings import check_settings
from .planning.compiling import compile_kernels, is_compiled
from .planning.evaluate import evaluate
from .planning.front import Front
from .planning.matrices import Matrices, matrices
from .planning.optimum import Optimum, optimum
from .planning.pareto import pareto
from .planning.plans.plan import Plan
from .planning.plans.recommendation import Recommendation
from .planning.plans.result import Result, StrategyRun
from .planning.problem.settings import Settings
from .planning.recheck import recheck
from .planning.simulate import simulate
from .planning.split import check_result, split
from .planning.storing.load_plan import load_plan
from .schemes.arming.arm import arm, collapse
from .schemes.rescues.rescue import rescue
from .schemes.rescues.rescued import Rescue
from .simulator.coherency import CoherentGroups, coherent_groups
from .simulator.transient import Transient
from .studies.folder import load_study
from .studies.results import FaultStudy, PlanStudy, Study
from .studies.study import study
from .support.errors import Cancelled, InputError, IscError, NoValidPlan
from .support.findings import Finding
from .support.progress import Progress

__version__ = "0.3.0"

__all__ = [
    "AcCheck",
    "Assessment",
    "Cancelled",
    "CoherentGroups",
    "Fault",
    "FaultStudy",
    "Finding",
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
    "Recommendation",
    "Rescue",
    "Result",
    "Settings",
    "Spectrum",
    "States",
    "StrategyRun",
    "Study",
    "Transient",
    "Trigger",
    "arm",
    "baselines",
    "cases",
    "check_result",
    "check_settings",
    "coherent_groups",
    "collapse",
    "compile_kernels",
    "data_path",
    "disturb",
    "evaluate",
    "files",
    "is_compiled",
    "load",
    "load_plan",
    "load_states",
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
