# More repair slots, or a faster but dearer repair contract?
#
# An integer and a real variable together, under a constraint. All prices are ASSUMED: a slot
# costs more the faster it repairs. The failure rate is that of gpu_fleet.yaml.
model: cost_income
parameters:
  machines: 2048
  mtbf: 234 d
  machine_price: 16
  device_cost: {expr: "5 + 200000 / mttr**2"}
outputs: [income_rate, availability, spares]
optimize:
  maximize: income_rate
  over:
    devices: {from: 1, to: 100}
    mttr: {from: 12 h, to: 6 d, log: true}
  subject_to: ["availability >= 0.985"]
  trials: 200
