"""Quantum state tomography with shallow block-Clifford measurements."""

from shallowtomo._errors import TomographyError as TomographyError
from shallowtomo._errors import TomographyWarning as TomographyWarning
from shallowtomo._version import __version__ as __version__
from shallowtomo.comparison import *  # noqa: F403
from shallowtomo.data import *  # noqa: F403
from shallowtomo.estimators import *  # noqa: F403
from shallowtomo.estimators._goodness import GoodnessOfFit as GoodnessOfFit
from shallowtomo.estimators._reconstruct import reconstruct as reconstruct
from shallowtomo.estimators._result import Reconstruction as Reconstruction
from shallowtomo.execution import *  # noqa: F403
from shallowtomo.execution._calibrate import *  # noqa: F403
from shallowtomo.plans import *  # noqa: F403
