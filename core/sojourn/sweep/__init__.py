"""Evaluates a grid in blocks, here or on a cluster, into a store."""
