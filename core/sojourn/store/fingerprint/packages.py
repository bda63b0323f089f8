"""Tells the user's own modules from Sojourn's and from installed libraries."""

import sys
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from importlib.util import find_spec
from pathlib import Path

from sojourn.plugin.registry import built_in_packages

# Sojourn's own models run on these too, and are not refused when one of them is upgraded.
_FOUNDATIONS = {"dask", "numba", "numpy", "pandas", "scipy", "xarray"}
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def top_package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def is_built_in(module: str | None) -> bool:
    return top_package(module) in built_in_packages()


def library_version(package: str) -> str | None:
    """An installed package's version, which is empty if it is not to count; None for the user's own code."""
    if package in sys.stdlib_module_names or package in _FOUNDATIONS or is_built_in(package):
        return ""
    # A script's or a notebook's own code is `__main__`, wherever its launcher is installed.
    if package in ("", "__main__") or not _INSTALL_FOLDERS & set(Path(_location(package)).parts):
        return None
    return _installed_version(package)


def _location(package: str) -> str:
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return ""
    return "" if spec is None else spec.origin or next(iter(spec.submodule_search_locations or ()), "")


def _installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        # Its distribution has another name, and searching them all is slow.
        return ", ".join(map(version, sorted(set(packages_distributions().get(package, ())))))
