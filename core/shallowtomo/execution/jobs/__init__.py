"""Batching circuits, sending them, and journalling what becomes of them."""

from shallowtomo.execution.jobs._batching import first_copies, merged
from shallowtomo.execution.jobs._bill import DryRun, summed
from shallowtomo.execution.jobs._bit_order import check_pieces
from shallowtomo.execution.jobs._counts import (
    Counts,
    as_marked,
    dataset_of,
    dealt_to_copies,
    read_counts,
    read_mapping,
    to_histograms,
)
from shallowtomo.execution.jobs._incomplete import IncompleteRunError, each_point
from shallowtomo.execution.jobs._journal import DATA, PLAN, peek
from shallowtomo.execution.jobs._programs import CircuitProgram, Program, bind, require_plan
from shallowtomo.execution.jobs._record import Options, default_journal
from shallowtomo.execution.jobs._session import billed, due, execute, run_program
from shallowtomo.execution.jobs._simulate import simulate
from shallowtomo.execution.jobs._spending import spending

__all__ = [
    "DATA", "PLAN", "CircuitProgram", "Counts", "DryRun", "IncompleteRunError", "Options",
    "Program", "as_marked", "billed", "bind", "check_pieces", "dataset_of", "dealt_to_copies",
    "default_journal", "due", "each_point", "execute", "first_copies", "merged", "peek",
    "read_counts", "read_mapping", "require_plan", "run_program", "simulate", "spending", "summed",
    "to_histograms",
]  # fmt: skip
