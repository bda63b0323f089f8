#!/usr/bin/env bash
# Installs Sojourn outside the checkout, with only its own dependencies, and runs a starter study.
#   scripts/check_install.sh wheel    from a built wheel
#   scripts/check_install.sh git      from a git+file:// URL, so from what is committed
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
pip="$checkout/.venv/bin/pip"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

case "${1:-}" in
wheel)
    "$pip" wheel --quiet --no-deps --wheel-dir dist "$checkout"
    package=$(echo dist/*.whl)
    ;;
git) package="git+file://$checkout" ;;
*)
    echo "usage: $0 wheel|git" >&2
    exit 2
    ;;
esac

"$checkout/.venv/bin/python" -m venv --without-pip venv
"$pip" --python venv/bin/python install --quiet --no-compile "$package"
venv/bin/sojourn new cost_income >s.yaml
venv/bin/sojourn run s.yaml
test -s results/s/report.html
