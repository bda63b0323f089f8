"""Evaluates the pending points of a grid into a store.

The `Sweeper` (sweeper.py) cuts them into blocks (blocks.py). A `Runner` (runner.py, or one from
`cluster`) takes each block to `solve` (solve.py), and brings back its `Outcome` (job.py).
"""
