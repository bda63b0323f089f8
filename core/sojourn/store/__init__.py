"""Keeps the arrays of a study, in memory or in a folder of Zarr groups."""
