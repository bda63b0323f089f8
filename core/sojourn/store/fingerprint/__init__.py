"""Checksums of what a model computes with, so that a redefined one is not taken for the stored one.

Sojourn's own models are known by name and version. Any other is followed from its function or its
class: bytecode, constants, defaults, closures, attributes, the globals that it names, and so on through
the user's other functions and modules. Lines, file names and docstrings play no part. An installed
package other than the model's own is not followed, and its version stands for it.

Each named thing is a *part* with its own checksum. A part that changes while the model runs, such as a
cache or a count of calls, is *scratch*, and is not compared.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sojourn.plugin.contract import Model
from sojourn.store.fingerprint.packages import is_built_in
from sojourn.store.fingerprint.walk import CODE_OF, Walk, defining_module, of_step
from sojourn.study.steps.model import JoinedModel

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Fingerprint:
    """The checksum of each part of a model, and the version of Python whose bytecode that is."""

    parts: Mapping[str, str] = field(default_factory=dict)
    scratch: frozenset[str] = frozenset()
    python: str = _PYTHON

    @classmethod
    def of(cls, model: Model) -> "Fingerprint":
        if isinstance(model, JoinedModel):
            steps = model.wiring.steps.values()
            return cls(
                {p + of_step(s.name): c for s in steps for p, c in cls.of(s.signature.model).parts.items()}
            )
        return cls() if is_built_in(defining_module(model)) else cls(Walk(model).parts)

    @classmethod
    def from_record(cls, identity: Mapping[str, Any]) -> "Fingerprint | None":
        code = identity.get("code")
        return cls(code["parts"], frozenset(code["scratch"]), code["python"]) if code else None

    def record(self) -> dict[str, Any]:
        """Its entry in a stored identity."""
        code = {"python": self.python, "parts": self.parts, "scratch": sorted(self.scratch)}
        return {"code": code} if self.parts else {}

    def after_run(self, model: Model) -> "Fingerprint":
        """The same, with the parts that have changed since it was taken as scratch."""
        now = Fingerprint.of(model).parts
        changed = {name for name, checksum in self.parts.items() if now.get(name, checksum) != checksum}
        return replace(self, scratch=self.scratch | changed)

    def changes_since(self, earlier: "Fingerprint") -> list[str]:
        """The parts that differ. One that only one side has shows in the part that refers to it."""
        if not self.parts:
            return ["it is now a built-in model"]
        compared = (name for name in self.parts if name in earlier.parts and name not in earlier.scratch)
        changed = [name for name in compared if self.parts[name] != earlier.parts[name]]
        return [name for name in changed if self.python == earlier.python or not name.startswith(CODE_OF)]
