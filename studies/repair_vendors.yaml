# Which repair vendor, and how many slots with it?
#
# A choice among cases together with an integer. The offers are ASSUMED.
model: cost_income
parameters:
  machines: [400, 4096]
  mtbf: 234 d
  machine_price: 16
cases:
  - {name: on_site, mttr: 24 h, device_cost: 120, parts_cost: 900}
  - {name: courier, mttr: 72 h, device_cost: 20, parts_cost: 1400}
  - {name: depot, mttr: 133 h, device_cost: 5, parts_cost: 1100}
outputs: [income_rate, availability, spares]
optimize:
  maximize: income_rate
  over:
    case: all
    devices: {from: 1, to: 200}
  method: optuna
  trials: 40
