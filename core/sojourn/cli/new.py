"""The command `sojourn new`."""

from typing import Annotated

from sojourn.cli.console import MODEL_ARGUMENT, AsJson, PluginFiles, registry
from sojourn.text import json_text


def new(model: Annotated[str, MODEL_ARGUMENT], plugins: PluginFiles = None, as_json: AsJson = False) -> None:
    """Print a commented starter study that runs as it is."""
    from sojourn.files import parse_value
    from sojourn.report.reference import starter_study

    study = starter_study(registry(plugins).find(model), [str(path) for path in plugins or ()])
    print(json_text(parse_value(study)) if as_json else study.rstrip("\n"))
