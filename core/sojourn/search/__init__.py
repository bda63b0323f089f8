"""Finds the best candidate at each grid point, by enumeration or with Optuna."""
