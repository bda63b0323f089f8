#!/usr/bin/env bash
# Installs Sojourn outside the checkout, with only its own dependencies, and runs and serves a starter study.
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

# The page, its scripts and one answer, from the installed files.
coproc server { exec venv/bin/sojourn serve s.yaml --no-browser; }
trap 'kill "$server_PID" && wait; rm -rf "$scratch"' EXIT
read -r address <&"${server[0]}"
venv/bin/python - "$address" <<'PYTHON'
import json, re, sys
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
page, site = browser.open(sys.argv[1]).read().decode(), sys.argv[1].partition("/?")[0]
for path in ["/static/plotly.js", "/static/form/form.js", *re.findall(r'"(/static/[^"]+)"', page)]:
    assert browser.open(site + path).read(), path
study = {"folder": "0" * 8, "text": open("s.yaml").read()}
last = json.loads(browser.open(site + "/api/study", json.dumps(study).encode()).readlines()[-1])
assert last["answer"]["verdict"]["text"] == "Proven optimum", last
PYTHON
