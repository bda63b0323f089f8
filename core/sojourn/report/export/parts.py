"""A part of a result as a file for other programs."""

import json
import math
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from sojourn.atomic import atomic_output
from sojourn.errors import InputError
from sojourn.report.export.formats import write_csv, write_netcdf, write_parquet
from sojourn.result import Result

# For each file extension: the writer, the extra that it needs, and that extra's modules.
_FORMATS = {
    ".csv": (write_csv, "", ()),
    ".nc": (write_netcdf, "netcdf", ("h5netcdf", "h5py")),
    ".parquet": (write_parquet, "parquet", ("pyarrow",)),
}
_COMES_FROM = {
    "best": "a study with `optimize`",
    "trials": "a search by Optuna",
    "front": "a search with several objectives",
    "sensitivity": "a study with `uncertain`",
    "sobol": "a study with `uncertain`",
}
_INTERNAL_ATTRS = ("order", "swept", "coordinates", "axis_checksums")
_INDICES = ["first_order", "total_order"]
# A CSV file cannot record its origin, so the result's folder lists the files exported from it.
_EXPORTS = ".exports.json"


def export_part(result: Result, part: str, file: Path, overwrite: bool = False) -> int:
    """Write a part of a stored result, and say how many points it has."""
    assert result.path is not None
    if (extension := file.suffix.lower()) not in _FORMATS:
        raise InputError(f"cannot tell the format of {file}: its name must end in {', '.join(_FORMATS)}")
    write, extra, modules = _FORMATS[extension]
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"writing {extension} files needs the extra `{extra}`: in Sojourn's checkout run "
            f'pip install ".[{extra}]", or anywhere pip install {" ".join(missing)}'
        )
    dataset = part_dataset(result, part)
    record, key = result.path / _EXPORTS, str(file.resolve())
    exports = _earlier_exports(record)
    if file.is_file() and not overwrite and exports.get(key) != _size_and_mtime(file):
        raise InputError(
            f"{file} exists, and is not as an export of this result left it. "
            "Choose another name, or replace it with --overwrite"
        )
    with atomic_output(file) as partial:
        write(dataset, partial)
    # A result may be read-only.
    with suppress(InputError), atomic_output(record) as partial:
        partial.write_text(json.dumps(exports | {key: _size_and_mtime(file)}), encoding="utf-8")
    return math.prod(dataset.sizes.values())


def part_dataset(result: Result, part: str) -> xr.Dataset:
    found = getattr(result, "sensitivity" if part == "sobol" else part)
    if found is None:
        why = f"that comes from {_COMES_FROM[part]}" if result.finished else "its run has not finished"
        raise InputError(f"{result.path} has no part `{part}`: {why}")
    if part == "sobol":
        found = found[_INDICES]
    elif part == "sensitivity":
        found = found.drop_dims(["response", "uncertain"])
    elif not isinstance(found, xr.Dataset):
        best = result.best
        assert best is not None
        found = xr.Dataset(
            {
                name: ("row", found[name].to_numpy(), best[name].attrs if name in best else {})
                for name in found
            }
        )
    attrs = result.grid.attrs | found.attrs
    return found.drop_attrs(deep=False).assign_attrs(
        {key: value for key, value in attrs.items() if key not in _INTERNAL_ATTRS}
    )


def _size_and_mtime(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def _earlier_exports(record: Path) -> dict[str, list[int]]:
    try:
        return dict(json.loads(record.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
