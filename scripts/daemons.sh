# What with_slurm.sh and with_sshd.sh share: a scratch folder, and daemons that end with the script.

PATH=$PATH:/usr/sbin
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=${PYTHON:-$root/.venv/bin/python}
scratch=$(mktemp -d)
daemons=()
before_stopping=true

stop() {
    ("$before_stopping") || true
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null && wait "$pid" || true
    done
    rm -rf "$scratch"
}
trap stop EXIT

fail() {
    tail -n 20 "$scratch"/*.log >&2 2>/dev/null || true
    echo "$0: $1" >&2
    exit 1
}

# need PACKAGE COMMAND...
need() {
    for command in "${@:2}"; do
        command -v "$command" >/dev/null || fail "$command is missing: apt-get install $1"
    done
}

free_port() {
    "$python" -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

# The last to start is the first to stop.
start() {
    "$@" </dev/null >"$scratch/$(basename "$1").log" 2>&1 &
    daemons=($! "${daemons[@]}")
}

# await WHAT COMMAND...
await() {
    local deadline=$((SECONDS + 60))
    until "${@:2}" >"$scratch/await.log" 2>&1; do
        ((SECONDS < deadline)) || fail "waited a minute for $1"
        sleep 0.5
    done
}

# run_or_test TEST_FILE [COMMAND...]
run_or_test() {
    if (($# > 1)); then "${@:2}"; else "$python" -m pytest -v "$root/$1"; fi
}
