"""Asks workers what software they have, and says how it differs from this machine's."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

Inventory = Mapping[str, Any]


def remotely() -> Callable[..., Any]:
    """A function that calls one of `worker`'s by name, or gives None where that is not installed.

    It is nested so that it is pickled whole: a scheduler then needs no Sojourn to pass it on.
    """

    def sojourn(name: str, *arguments: Any) -> Any:
        try:
            from sojourn.cluster import worker
        except ImportError:
            return None
        return getattr(worker, name)(*arguments)

    return sojourn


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


def other_libraries(here: Inventory, there: Inventory) -> list[str]:
    """Differences that are allowed, though they may change the last digits."""
    return [
        f"it has {name} {there['libraries'][name]}, and this machine has {ours}"
        for name, ours in here["libraries"].items()
        if there["libraries"][name] != ours
    ]
