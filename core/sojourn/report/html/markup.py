"""The HTML templates. They escape every value that they do not mark as safe."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def render(template_name: str, /, **values: Any) -> str:
    return _environment().get_template(template_name).render(values)


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("sojourn.report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
