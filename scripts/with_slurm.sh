#!/usr/bin/env bash
# Starts a one-node SLURM on loopback, runs a command against it, and stops it.
#
#   sudo scripts/with_slurm.sh [COMMAND...]
#
# The command is by default the SLURM tests. It needs root and Debian's slurm-wlm and munge.
# Configuration, keys and logs stay in a scratch folder; the machine's own SLURM is not touched.
set -euo pipefail
source "$(dirname "$0")/daemons.sh"

[ "$(id -u)" = 0 ] || fail "slurmd must run as root"
need slurm-wlm slurmctld slurmd sbatch
need munge munged mungekey
# SLURM can bind only to every address, or to that of the machine's name.
node=$(hostname -s)
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }')
[[ $address == 127.* ]] || fail "the name $(hostname) must resolve to loopback, but is at $address"

mkdir "$scratch/state" "$scratch/spool"
export SLURM_CONF=$scratch/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=sojourn
SlurmctldHost=$node($address)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
SlurmUser=root
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
# Three jobs of one core fit, whatever the machine has, and a fourth must wait.
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=$address CPUs=3 RealMemory=8000
PartitionName=main Nodes=$node Default=YES State=UP
CONF

cancel_jobs() {
    scancel --partition=main
    await "the jobs to end" eval '[ -z "$(squeue --noheader)" ]'
}

chmod 755 "$scratch"
mungekey --create --keyfile "$scratch/munge.key"
start munged --foreground --origin="$address" --socket="$scratch/munge.socket" \
    --key-file="$scratch/munge.key" --pid-file="$scratch/munged.pid" --seed-file="$scratch/munged.seed"
await munged test -S "$scratch/munge.socket"
start slurmctld -D
start slurmd -D
await "the node" eval '[ "$(sinfo --noheader --format=%T)" = idle ]'
before_stopping=cancel_jobs

export SOJOURN_TEST_SLURM=1
run_or_test tests/core/cluster/test_slurm.py "$@"
