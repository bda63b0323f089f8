"""`sojourn new`"""

from typing import Annotated

from sojourn.cli.console import MODEL_ARGUMENT, PluginFiles, registry


def new(model: Annotated[str, MODEL_ARGUMENT], plugins: PluginFiles = None) -> None:
    """Print a commented starter study that runs as it is."""
    from sojourn.report.reference import starter_study

    print(starter_study(registry(plugins).find(model), [str(path) for path in plugins or ()]), end="")
