"""The keys of a study file. What their values mean depends on the model, and is checked later."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sojourn.files.as_typed import text_of
from sojourn.study.reading.validation import Section


class OptimizeSection(Section):
    minimize: Any = None
    maximize: Any = None
    over: Any
    subject_to: Any = None
    method: Literal["auto", "optuna", "grid"] = "auto"
    trials: int = Field(default=200, ge=1, le=100_000)
    batch: int = Field(default=4, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0, lt=2**32)
    tolerance: float = Field(default=0.01, ge=0, lt=1)
    prove: bool = False


class SensitivitySection(Section):
    samples: int = Field(default=128, ge=8, le=65_536)
    seed: int = Field(default=0, ge=0, lt=2**32)


class StepSection(Section):
    model: Any
    parameters: dict[str, Any] | None = None


class StudyFile(Section):
    model: Any = None
    steps: dict[Any, Any] | None = None
    name: Annotated[str | None, BeforeValidator(text_of)] = None
    plugins: list[Any] = Field(default_factory=list)
    time_unit: str = "h"
    currency: str | None = Field(default=None, max_length=40)
    parameters: dict[str, Any] | None = None
    derived: dict[Any, Any] | None = None
    cases: Any = None
    outputs: Any = None
    optimize: OptimizeSection | None = None
    uncertain: dict[str, Any] | None = None
    sensitivity: SensitivitySection | None = None
    time_limit: Any = None
