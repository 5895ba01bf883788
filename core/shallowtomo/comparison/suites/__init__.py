"""One fixed set of experiments for every device."""

from shallowtomo.comparison.suites._result import SuiteResult
from shallowtomo.comparison.suites._suite import load_suite, suite, suite_dry_run

__all__ = ["SuiteResult", "load_suite", "suite", "suite_dry_run"]
