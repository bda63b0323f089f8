"""Outputs that several models compute alike. These modules connect a `Batch` to `numerics`."""
