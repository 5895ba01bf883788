"""Variances, intervals, and the estimates that carry them."""

from shallowtomo.estimators.uncertainty._coverage import (
    Coverage,
    Sum,
    draw_spread,
    draw_spread_of_products,
    same_settings,
    warn_of_a_thin_draw,
)
from shallowtomo.estimators.uncertainty._element_errors import matrix_stderr, stderr_of_means
from shallowtomo.estimators.uncertainty._estimate import Estimate
from shallowtomo.estimators.uncertainty._few_shots import (
    depolarised_scatter,
    has_few_shots,
    locally_depolarised,
)
from shallowtomo.estimators.uncertainty._independence import are_the_same_shots
from shallowtomo.estimators.uncertainty._intervals import (
    BinomialEstimate,
    RatioEstimate,
    RootEstimate,
    ScoreEstimate,
    Spread,
    warn_if_overcorrected,
)
from shallowtomo.estimators.uncertainty._pair_variance import PairSum, pair_estimate

__all__ = [
    "BinomialEstimate", "Coverage", "Estimate", "PairSum", "RatioEstimate", "RootEstimate",
    "ScoreEstimate", "Spread", "Sum", "are_the_same_shots", "depolarised_scatter", "draw_spread",
    "draw_spread_of_products", "has_few_shots", "locally_depolarised", "matrix_stderr",
    "pair_estimate", "same_settings", "stderr_of_means", "warn_if_overcorrected",
    "warn_of_a_thin_draw",
]  # fmt: skip
