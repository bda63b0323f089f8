"""Zarr groups on a local disk: their chunks, their metadata, and a store made of them."""
