# What should an hour of a machine cost, given its yearly accounts and how much it is used?
# All the amounts are assumptions. The outputs are the prices that cost_income takes.
model: cost_ledger
parameters:
  period: 365 d
  useful_time: {from: 200 d, to: 360 d, step: 20 d}
  depreciation: 60000
  device_upkeep: 90000
  parts: 3000
  consumables: 500
  power: 9000
  premises: 6000
  profit: 15000
  research: 5000
  mtbf: 234 d
  mttr: 133 h
  machines: 400
  devices: 16
  premises_share: 0.5
