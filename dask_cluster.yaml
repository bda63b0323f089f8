# Where a study runs:   sojourn run STUDY --cluster dask_cluster.yaml
# Try it first with:    sojourn cluster check dask_cluster.yaml
# To use another kind, put its example in place of the three lines below. docs/clusters.md has every key.
#
# Every cluster that Sojourn starts uses mutual TLS, with credentials made for the run, and has no dashboard.
# `tls: false` turns that off, and lets anyone who can reach the cluster run code as you.

# Worker processes on this machine, bound to 127.0.0.1.
kind: local
workers: 2
threads: 1                      # tasks that each worker runs at once

# --- A scheduler that is running already. It is left running.
# kind: scheduler
# address: tcp://scheduler.example.org:8786
# wait: 10 min                  # how long to go on without any worker; every kind has this key

# --- The same with TLS. Paths are relative to this file.
# kind: scheduler
# address: tls://scheduler.example.org:8786
# tls: {ca_file: certs/ca.pem, cert: certs/client.pem, key: certs/client.key}

# --- One worker on each host, started with your own ssh command, keys and ~/.ssh/config.
# kind: ssh
# hosts: [node1.example.org, node2.example.org]
# threads: 16
# python: ~/sojourn/.venv/bin/python      # by default, the same path as here
# listen: {interface: eth0, port: 8786}   # where the scheduler listens; by default, on every interface

# --- SLURM, with a fixed number of jobs. Queues need the package dask-jobqueue, whose site settings apply.
# kind: slurm
# jobs: 4
# cores: 16                     # of each job, as is the memory
# memory: 32 GB
# walltime: 2 h
# queue: compute
# account: reliability
# directives: ["--constraint=avx2"]
# prologue: ["module load python/3.12"]
# log_directory: logs

# --- PBS, adaptive: jobs are added while work is waiting, and cancelled when they are idle.
# kind: pbs                     # PBS and SGE read the credentials from a shared home or current folder
# jobs: {min: 1, max: 20}
# cores: 24
# memory: 48 GB
# walltime: 4 h
# listen: {interface: ib0}

# --- SGE. Cores and memory must also be requested with your site's own resource names.
# kind: sge
# jobs: 8
# cores: 4
# memory: 8 GB
# resources: m_mem_free=2G
# directives: ["-pe smp 4"]

# --- LSF.
# kind: lsf
# jobs: {min: 2, max: 10}
# cores: 8
# memory: 16 GB
# queue: normal
