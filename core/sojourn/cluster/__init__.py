"""Runs tasks on a Dask cluster, or under a time limit, and tolerates crashes, hangs and lost workers.

A model never runs in a Dask worker itself, but in a child process of it. A point that crashes or
hangs therefore costs a child, and never a worker that others may share. A task takes this path:

    main process    FaultTolerantRunner -> DaskPool     isolation/fault_tolerance.py, dask_pool.py
    Dask worker     run_task -> Supervisor              worker.py, isolation/supervisor.py
    child process   solve                               isolation/child.py

With a time limit but no cluster, a `LocalPool` holds the supervisor in the main process.
spec.py reads the cluster file, and launch/ starts what it describes.
"""
