# What do our own accounts say about the repair crew?
# The ledger turns a year's accounts into prices for an hour, and the fleet finds the crew that loses least.
steps:
  prices:
    model: cost_ledger
    parameters: {period: 365 d, useful_time: [300 d, 350 d], depreciation: 60000, device_upkeep: 90000}
  fleet:
    model: cost_income
    parameters:
      machines: [400, 4000]
      mtbf: 234 d
      mttr: 133 h
      machine_price: {expr: prices.machine_price}
      device_cost: {expr: prices.device_cost}
derived:
  yearly_loss: fleet.loss_rate * 1 year
outputs: [fleet.availability, yearly_loss]
optimize: {minimize: yearly_loss, over: {fleet.devices: {from: 1, to: 200}}}
