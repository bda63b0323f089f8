"""From outages to rates, spares and a backtest."""
