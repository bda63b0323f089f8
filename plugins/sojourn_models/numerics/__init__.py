"""Numerical methods that several models share. Plain arrays go in and come out."""
