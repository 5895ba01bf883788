"""Quantum state tomography with shallow block-Clifford measurements."""

from shallowtomo._errors import TomographyError, TomographyWarning
from shallowtomo._version import __version__
from shallowtomo.comparison._benchmark import benchmark
from shallowtomo.comparison._compare import compare
from shallowtomo.comparison._comparison import Comparison
from shallowtomo.comparison._scores import Scores
from shallowtomo.comparison._significance import Difference
from shallowtomo.data._calibration import Calibration
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._load import load
from shallowtomo.data._origin import Origin
from shallowtomo.estimators._bootstrap import bootstrap
from shallowtomo.estimators._estimate import Estimate
from shallowtomo.estimators._expectation import expectation
from shallowtomo.estimators._fidelity import fidelity
from shallowtomo.estimators._goodness import GoodnessOfFit
from shallowtomo.estimators._overlap import cross_fidelity, overlap, purity
from shallowtomo.estimators._reconstruct import reconstruct
from shallowtomo.estimators._result import Reconstruction
from shallowtomo.execution._calibrate import calibrate
from shallowtomo.execution._dry_run import DryRun, dry_run
from shallowtomo.execution._export import export_qasm, import_counts
from shallowtomo.execution._incomplete import IncompleteRunError
from shallowtomo.execution._results import collect, histograms
from shallowtomo.execution._run import circuits, run
from shallowtomo.execution._simulate import simulate
from shallowtomo.execution._tomography import tomography
from shallowtomo.hooks._qubits import Labels, OnQubits, Positions
from shallowtomo.plans._adviser import recommend_plan
from shallowtomo.plans._block_plans import block_plan, brickwork_plan, mub_plan
from shallowtomo.plans._candidate import Candidate, RecommendedPlan
from shallowtomo.plans._guarantees import (
    Guarantee,
    brickwork_guarantee,
    guaranteed_error,
    mub_guarantee,
)
from shallowtomo.plans._pauli_plan import pauli_plan
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._setting import Setting

__all__ = [
    "Calibration",
    "Candidate",
    "Comparison",
    "Dataset",
    "Difference",
    "DryRun",
    "Estimate",
    "GoodnessOfFit",
    "Guarantee",
    "IncompleteRunError",
    "Labels",
    "OnQubits",
    "Origin",
    "Plan",
    "Positions",
    "RecommendedPlan",
    "Reconstruction",
    "Scores",
    "Setting",
    "TomographyError",
    "TomographyWarning",
    "__version__",
    "benchmark",
    "block_plan",
    "bootstrap",
    "brickwork_guarantee",
    "brickwork_plan",
    "calibrate",
    "circuits",
    "collect",
    "compare",
    "cross_fidelity",
    "dry_run",
    "expectation",
    "export_qasm",
    "fidelity",
    "guaranteed_error",
    "histograms",
    "import_counts",
    "load",
    "mub_guarantee",
    "mub_plan",
    "overlap",
    "pauli_plan",
    "purity",
    "recommend_plan",
    "reconstruct",
    "run",
    "simulate",
    "tomography",
]
