"""Runs a model in child processes, so that a crash or a hang fails only the points at fault."""
