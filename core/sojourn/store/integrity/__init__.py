"""Finds damage in a result's folder. `load` reports it (loading.py), and a run repairs it (repair.py).

A run that ends leaves the checksum of every file in a manifest (manifest.py). A result without one is
still running, was killed, or is of the first release. Its arrays are held against each other
(consistency.py).
"""
