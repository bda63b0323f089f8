#!/usr/bin/env bash
# Starts an sshd on loopback, runs a command against it, and stops it.
#
#   scripts/with_sshd.sh [COMMAND...]
#
# The command is by default the SSH tests. It needs Debian's openssh-server and openssh-client.
# Configuration and keys stay in a scratch folder, which SOJOURN_TEST_SSH names; ~/.ssh is not touched.
set -euo pipefail
source "$(dirname "$0")/daemons.sh"

need openssh-server sshd
need openssh-client ssh ssh-keygen
# Run by root, sshd insists on this empty folder.
[ "$(id -u)" != 0 ] || mkdir -p /run/sshd

port=$(free_port)
ssh-keygen -q -t ed25519 -N "" -f "$scratch/host_key"
ssh-keygen -q -t ed25519 -N "" -f "$scratch/user_key"
echo "[127.0.0.1]:$port $(cat "$scratch/host_key.pub")" >"$scratch/known_hosts"
echo "$port" >"$scratch/port"
cat >"$scratch/sshd_config" <<CONF
ListenAddress 127.0.0.1:$port
HostKey $scratch/host_key
AuthorizedKeysFile $scratch/user_key.pub
AuthenticationMethods publickey
AllowUsers $(id -un)
DisableForwarding yes
AcceptEnv PROBE_LOG
PidFile none
# Otherwise sshd takes no key from under /tmp.
StrictModes no
CONF

start "$(command -v sshd)" -D -e -f "$scratch/sshd_config"
await sshd ssh -F none -p "$port" -i "$scratch/user_key" -o BatchMode=yes \
    -o "UserKnownHostsFile=$scratch/known_hosts" 127.0.0.1 true

export SOJOURN_TEST_SSH=$scratch
run_or_test tests/core/cluster/test_ssh.py "$@"
