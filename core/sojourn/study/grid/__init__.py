"""The parameter grid: its axes, its derived parameters, and its tiles."""
