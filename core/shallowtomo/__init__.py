"""Quantum state tomography with shallow block-Clifford measurements."""

from shallowtomo._errors import TomographyError as TomographyError
from shallowtomo._errors import TomographyWarning as TomographyWarning
from shallowtomo._version import __version__ as __version__
from shallowtomo.comparison import *  # noqa: F403
from shallowtomo.data import *  # noqa: F403
from shallowtomo.estimators import *  # noqa: F403
from shallowtomo.execution import *  # noqa: F403
from shallowtomo.execution._calibrate import *  # noqa: F403
from shallowtomo.execution._simulate import simulate as simulate
from shallowtomo.plans import *  # noqa: F403
