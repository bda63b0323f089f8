"""A result's Plotly figures."""
