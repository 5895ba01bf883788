"""The command line."""

from shallowtomo.cli._app import main

__all__ = ["main"]
