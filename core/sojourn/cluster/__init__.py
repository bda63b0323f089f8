"""Runs tasks on a Dask cluster, or under a time limit, and survives what goes wrong there.

A model never runs in a Dask worker itself, but in a child process of it. A point that crashes or
hangs therefore costs a child, and never a worker that others may share.
"""
