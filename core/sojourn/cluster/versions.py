"""Lists a process's software, and says how a worker's differs from this machine's."""

import platform
from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from sojourn.version import __version__

Inventory = Mapping[str, Any]


@cache
def inventory() -> dict[str, Any]:
    """The software of this process, as far as results depend on it."""
    from sojourn.plugin.registry import installed

    return {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "sojourn": __version__,
        "models": {name: signature.model.version for name, signature in installed().models.items()},
        "broken": installed().broken,
        "libraries": {name: version(name) for name in ("distributed", "numba", "numpy", "scipy")},
    }


def differences(here: Inventory, there: Inventory | None, models: Collection[str]) -> list[str]:
    """What keeps a worker from giving this machine's results with these models."""
    if there is None:
        return ["it cannot import Sojourn"]
    for key in ("sojourn", "python"):
        if there.get(key) != here[key]:
            return [f"it has {key.title()} {there.get(key)}, and this machine has {here[key]}"]
    found = []
    for name in models:
        ours, theirs = here["models"][name], there["models"].get(name)
        if theirs is None:
            causes = "".join(
                f" (its plugin {key} did not load: {why})" for key, why in there["broken"].items()
            )
            found.append(f"it lacks the plugin of the model {name}{causes}")
        elif theirs != ours:
            found.append(f"it has version {theirs} of the model {name}, and this machine has {ours}")
    return found


def library_differences(here: Inventory, there: Inventory) -> list[str]:
    """Differences that are allowed, though they may change the last digits."""
    return [
        f"it has {name} {there['libraries'][name]}, and this machine has {ours}"
        for name, ours in here["libraries"].items()
        if there["libraries"][name] != ours
    ]
