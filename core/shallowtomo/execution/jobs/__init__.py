"""Batching circuits, sending them, and journalling what becomes of them."""

from shallowtomo.execution.jobs._batching import Piece, batches, first_copies, merged
from shallowtomo.execution.jobs._bill import DryRun
from shallowtomo.execution.jobs._bit_order import check_pieces
from shallowtomo.execution.jobs._counts import (
    Counts,
    as_marked,
    dealt_to_copies,
    read_counts,
    read_mapping,
    to_histograms,
)
from shallowtomo.execution.jobs._incomplete import IncompleteRunError
from shallowtomo.execution.jobs._journal import DATA, PLAN, peek
from shallowtomo.execution.jobs._programs import CircuitProgram, Program, bind, require_plan
from shallowtomo.execution.jobs._session import Options, default_journal, execute
from shallowtomo.execution.jobs._simulate import simulate
from shallowtomo.execution.jobs._spending import spending

__all__ = [
    "DATA", "PLAN", "CircuitProgram", "Counts", "DryRun", "IncompleteRunError", "Options", "Piece",
    "Program", "as_marked", "batches", "bind", "check_pieces", "dealt_to_copies", "default_journal",
    "execute", "first_copies", "merged", "peek", "read_counts", "read_mapping", "require_plan",
    "simulate", "spending", "to_histograms",
]  # fmt: skip
