"""One protocol on several devices."""

from shallowtomo.comparison._benchmark import benchmark
from shallowtomo.comparison._compare import compare
from shallowtomo.comparison._comparison import Comparison
from shallowtomo.comparison._scores import Scores
from shallowtomo.comparison._significance import Difference

__all__ = ["Comparison", "Difference", "Scores", "benchmark", "compare"]
