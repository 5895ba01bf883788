"""shallowtomo backends."""

from typing import Any

from shallowtomo.cli import _arguments as given
from shallowtomo.cli._answers import Answer
from shallowtomo.comparison import aligned
from shallowtomo.hooks import Framework, _registry


def backends(as_json: given.Json = False) -> Answer:
    """List the frameworks and their local backends."""
    found = [_describe(framework) for framework in _registry.frameworks().values()]
    rows = [["framework", "version", "backends"], [_registry.BUILTIN, "", _registry.BUILTIN]]
    for each in found:
        if each["installed"]:
            version = next(iter(each["versions"].values()), "")
            rows.append([each["name"], version, ", ".join(each["backends"])])
        else:
            rows.append([each["name"], "missing", f"run: {each['install_command']}"])
    note = "For any other device, build it in a script, and pass --backend SCRIPT.py:NAME."
    return Answer(f"{aligned(rows)}\n\n{note}", lambda: {"frameworks": found})


def _describe(framework: Framework) -> dict[str, Any]:
    versions = _registry.versions(framework)
    return {
        "name": framework.name,
        "installed": _registry.is_installed(framework),
        "versions": {name: versions[name] for name in framework.packages if name in versions},
        "backends": [framework.name, *(f"{framework.name}:{each}" for each in framework.backends)],
        "install_command": _registry.install_command(framework),
    }
