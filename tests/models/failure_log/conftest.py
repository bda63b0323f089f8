import warnings

import pytest

from sojourn import SojournWarning
from sojourn_models.failure_log import fit
from tests.core.files.forms import delimited


@pytest.fixture
def fitted(tmp_path):
    """Fit rows, the header first. Warnings are silenced, since `Fit.warnings` has them too."""

    def fit_rows(rows, machines=10, **options):
        (tmp_path / "log.csv").write_text(delimited(rows), encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SojournWarning)
            return fit(tmp_path / "log.csv", machines, **options)

    return fit_rows


@pytest.fixture
def fitted_text(tmp_path):
    """Fit a file with the given text or bytes."""

    def fit_text(content, machines=10, name="log.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SojournWarning)
            return fit(tmp_path / name, machines, **options)

    return fit_text
