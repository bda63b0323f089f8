"""Plotly figures of one design, for the report."""
