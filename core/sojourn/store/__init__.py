"""Keeps the arrays of a study, in memory or in a folder of Zarr groups (see docs/format.md).

A `Folder` (folder.py) makes one `Store` (memory.py, disk/) for each grid of a study. Before a folder is
reused (opening.py), identity.py checks that it holds the same study, integrity/ repairs what is damaged,
and transfer.py copies the finished points if the grid has grown.
"""
