#!/usr/bin/env bash
# Runs tests with the lowest version of each dependency that pyproject.toml allows.
#
#   scripts/check_lowest.sh [PYTEST_ARGUMENT...]
#
# By default it runs the whole suite. It needs the oldest Python that Sojourn supports, as python3 or as
# $PYTHON, since old releases have no wheels for a newer one. The environment is made in a scratch folder.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"${PYTHON:-python3}" -m venv "$scratch/venv"
python=$scratch/venv/bin/python
"$python" -m pip install --quiet uv
"$python" -m uv pip compile --quiet --resolution lowest-direct --extra all pyproject.toml >"$scratch/lowest.txt"
# The test tools, and what the dependencies themselves need, are the newest that fit.
"$python" -m uv pip install --quiet --constraint "$scratch/lowest.txt" --editable ".[dev]"

NUMBA_CACHE_DIR=$scratch/numba "$python" -m pytest -q -n auto --maxprocesses 4 --dist worksteal "$@"
