"""Opening files: our own, and users' counts in any layout."""

from shallowtomo.data.readers._load import STORED_KINDS, load
from shallowtomo.data.readers._process_counts import process_counts
from shallowtomo.data.readers._text import read_text

__all__ = ["STORED_KINDS", "load", "process_counts", "read_text"]
