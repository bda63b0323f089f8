# How many repair devices and spares do these 256 servers need, and would they have done on last year's log?
model: cost_income
parameters:
  # The log gives machines, failure_rate, repair_rate and burst. It is made up: see scripts/example_log.py.
  log: {file: data/outages.csv, machines: 256, since: 2025-01-01, until: 2026-01-01}
  machine_price: 16 / h   # assumed: what a working server earns
  device_cost: 5 / h      # assumed: what an idle repair slot costs
  solver: [exact, replay]
outputs: [loss_rate, spares, availability]
optimize:
  minimize: loss_rate
  over: {devices: {from: 1, to: 256}}
