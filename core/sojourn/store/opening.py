"""Opens a folder for a run: locks it, checks that it is this study's, and repairs it."""

import json
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from sojourn.atomic import atomic_remove, recover_folder, recover_released_folder
from sojourn.errors import InputError, SojournWarning
from sojourn.plugin.registry import current
from sojourn.store.disk.axes import restored_axes
from sojourn.store.disk.lock import locked
from sojourn.store.disk.metadata import METADATA, GroupMetadata, arrays_on_disk
from sojourn.store.disk.zarr_io import open_dataset
from sojourn.store.fingerprint import Fingerprint
from sojourn.store.fingerprint.walk import is_data
from sojourn.store.folder import BEST, CANDIDATES, ENTRIES, GRID, TRIALS, Folder
from sojourn.store.identity import (
    VERSION,
    at_current_version,
    continued,
    differences,
    gained_outputs,
    stored_identity,
)
from sojourn.store.integrity.manifest import begin_run, write_manifest
from sojourn.store.integrity.repair import Repair
from sojourn.store.provenance import check_format, provenance
from sojourn.store.schema import STATUS, coordinates, data_variables
from sojourn.store.steps import CALLED_MODELS, called_models
from sojourn.study.study import Study

_MAX_DIFFERENCES_SHOWN = 3
_SUGGESTED_FIX = "Choose another folder with --out, or replace it with --overwrite"


class OtherStudyError(InputError):
    """A folder holds the result of another study."""


@dataclass(frozen=True)
class ModelChecks:
    """The questions about a changed model that take a batch to answer.

    Attributes
    ----------
    knows_changes_since
        Whether the model says what has changed since one of its versions.
    reproduces
        Whether it gives the values of some stored datasets.
    """

    knows_changes_since: Callable[[str], bool]
    reproduces: Callable[[Iterable[xr.Dataset]], bool]


@contextmanager
def open_folder(
    out: Path, study: Study, overwrite: bool, retry_failed: bool, checks: ModelChecks
) -> Iterator[tuple[Folder, Study]]:
    """The folder for a run, which holds nothing or an earlier run of this study, and the study to run.

    `out` is absolute.
    """
    code = Fingerprint.of(study.grid.signature.model)
    with locked(out):
        if overwrite:
            begin_run(out)
            for entry in ENTRIES:
                recover_folder(out / entry)
                atomic_remove(out / entry)
        else:
            recover_released_folder(out / f"{GRID}.zarr")
        _check_format(out / f"{GRID}.zarr")
        repair = Repair(out)
        if repair.grid is None:
            _make_room(out, study)
            begin_run(out)
            attrs, earlier_chunks = provenance(study), {}
            described = json.loads(attrs["identity"]) | {"origin": secrets.token_hex(8)}
        else:
            earlier, code = _matching_identity(out, repair.grid, study, code, checks)
            study = _without_gained_outputs(earlier, study)
            attrs, earlier_chunks = provenance(study), repair.drop_damage()
            described = continued(earlier, study)
        attrs["identity"] = json.dumps(described | code.record())
        if repair.grid and (called := _called_models_now(repair.grid.attrs)):
            attrs[CALLED_MODELS] = json.dumps(called)
        folder = Folder(out, attrs, retry_failed, earlier_chunks)
        try:
            yield folder, study
        except BaseException:
            # What stopped the run, such as a full disk, matters more than that this fails too.
            with suppress(OSError):
                _end_run(folder, described, code, study)
            raise
        _end_run(folder, described, code, study)


def _end_run(folder: Folder, described: Mapping[str, Any], code: Fingerprint, study: Study) -> None:
    if folder.grid is None or folder.path is None:
        return
    if (after := code.after_run(study.grid.signature.model)) != code:
        folder.grid.attrs["identity"] = json.dumps({**described, **after.record()})
        folder.grid.save_attrs()
    write_manifest(folder.path)


def _check_format(path: Path) -> None:
    if grid := GroupMetadata.read(path):
        try:
            check_format(path, grid.attrs)
        except InputError as error:
            raise InputError(f"{error}. {_SUGGESTED_FIX}") from None


def _make_room(out: Path, study: Study) -> None:
    """Refuse a folder that has some of a result's entries but does not say whose they are."""
    path = out / f"{GRID}.zarr"
    present = [entry for entry in ENTRIES if (out / entry).exists()]
    if not path.exists():
        if present:
            raise InputError(f"{out} already holds {present[0]}, which is not this study's. {_SUGGESTED_FIX}")
        return
    arrays, aside = arrays_on_disk(path), out / f"{GRID}.damaged"
    names = {*coordinates(study.grid), *data_variables(study.grid, study.outputs)}
    if STATUS not in arrays or not arrays.keys() <= names or aside.exists():
        raise InputError(f"cannot read {path / METADATA}, which says whose result this is. {_SUGGESTED_FIX}")
    for entry in present:
        if entry != path.name:
            atomic_remove(out / entry)
    path.rename(aside)
    _warn(
        f"{path / METADATA} was damaged, and nothing else says which study its values belong to. "
        f"They are computed again, and the old arrays are kept in {aside.name}."
    )


def _matching_identity(
    out: Path, grid: GroupMetadata, study: Study, code: Fingerprint, checks: ModelChecks
) -> tuple[dict[str, Any], Fingerprint]:
    """The identity of this study's earlier run, and the fingerprint to store. Another result is refused."""
    model = study.grid.signature.model
    if (axes := restored_axes(grid, study.grid, provenance(study))) is None:
        raise InputError(
            f"the labels of an axis in {grid.path} are damaged, and may not be this study's. Run the study "
            "just as it was stored to repair them, or replace the result with --overwrite"
        )
    stored = stored_identity(grid.attrs, study.grid)
    version = stored["whole"][VERSION]
    if version != str(model.version) and checks.knows_changes_since(version):
        stored = at_current_version(stored, study)
    found = list(differences(stored, axes, study))
    if version == str(model.version):
        was, now = called_models(grid.attrs), _called_models_now(grid.attrs)
        found += [f"the version of {n} was {was[n]} and is now {now[n]}" for n in was if was[n] != now[n]]
    if not found and (earlier_code := Fingerprint.from_record(stored)):
        found = _changes_of_model(grid, model.name, earlier_code, code, checks)
        code = replace(code, scratch=earlier_code.scratch)
    if found:
        # With another model, everything else differs too.
        count = 1 if found[0].startswith("the model was") else _MAX_DIFFERENCES_SHOWN
        shown = "; ".join(found[:count])
        raise OtherStudyError(f"{out} holds the result of another study: {shown}. {_SUGGESTED_FIX}")
    return stored, code


def _called_models_now(attrs: Mapping[str, Any]) -> dict[str, str]:
    """Today's version of each model that the stored run called. The fingerprint covers objects."""
    models = current().models
    return {
        n: str(models[n].model.version) if n in models else was for n, was in called_models(attrs).items()
    }


def _changes_of_model(
    grid: GroupMetadata, name: str, earlier: Fingerprint, code: Fingerprint, checks: ModelChecks
) -> list[str]:
    if earlier.python != code.python:
        _warn(f"The code of {name} cannot be compared with the stored result's, of Python {earlier.python}.")
    if not (changed := code.changes_since(earlier)):
        return []
    change = f"the model {name} has changed ({', '.join(changed[:_MAX_DIFFERENCES_SHOWN])})"
    paths = (grid.path.with_stem(dataset) for dataset in (GRID, CANDIDATES, TRIALS))
    datasets = (open_dataset(path) for path in paths if path.exists())
    if all(map(is_data, changed)) and _has_work_left(grid) and checks.reproduces(datasets):
        _warn(f"Though {change}, it gives the stored values at the points tried, so they are kept.")
        return []
    return [change]


def _has_work_left(grid: GroupMetadata) -> bool:
    """Whether the last run was stopped, or some of its points or candidates failed."""
    best = GroupMetadata.read(grid.path.with_stem(BEST))
    search = json.loads(best.attrs.get("search", "{}")) if best else {}
    return bool(not grid.attrs.get("finished") or json.loads(grid.attrs["reasons"]) or search.get("failures"))


def _without_gained_outputs(earlier: Mapping[str, Any], study: Study) -> Study:
    """A stored study keeps the default outputs that it had, or an upgrade would solve every point again."""
    if gained := gained_outputs(earlier, study):
        _warn(f"The stored result lacks {', '.join(gained)}. To add an output, list it under outputs.")
    return replace(study, outputs=tuple(name for name in study.outputs if name not in gained))


def _warn(text: str) -> None:
    warnings.warn(text, SojournWarning, stacklevel=3)
