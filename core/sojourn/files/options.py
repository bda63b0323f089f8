"""How a message names the option that settles an ambiguous file."""

from pathlib import Path


def how_to_set(path: Path, option: str, value: str) -> str:
    return (
        f'write {{file: {path.name}, {option}: "{value}"}} in a study, '
        f'or --{option} "{value}" for a file named on the command line'
    )
