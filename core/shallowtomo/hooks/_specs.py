"""The hooks that a module in the `shallowtomo` entry-point group may implement."""

from typing import Any

import pluggy

from shallowtomo.hooks._adapter import Framework

hookspec = pluggy.HookspecMarker("shallowtomo")
hookimpl = pluggy.HookimplMarker("shallowtomo")
"""The decorator that marks a plug-in's function as a hook."""


@hookspec
def shallowtomo_framework() -> Framework | None:
    """Describe a framework, without importing it."""


@hookspec(firstresult=True)
def shallowtomo_render_html(comparison: Any) -> str | None:
    """A comparison as one self-contained HTML page."""


@hookspec(firstresult=True)
def shallowtomo_render_page(result: Any, target: Any) -> str | None:
    """A state, a process or a suite's result as one HTML page. None for an unknown kind."""


@hookspec(firstresult=True)
def shallowtomo_plot(result: Any, target: Any) -> Any:
    """A figure of a result, against `target` unless that is None. None for an unknown kind."""
