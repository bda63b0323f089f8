"""Runs a kernel's own source in Python, with the arithmetic that numba would give it."""
