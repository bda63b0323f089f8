# What does each further step of availability cost in repair slots and repair speed?
#
# Two objectives give a Pareto front. The price of a slot is ASSUMED, as in repair_contract.yaml.
model: repair_modes
parameters:
  machines: 2048
  mtbf: 234 d
outputs: [availability, spares]
optimize:
  minimize: devices * (5 + 200000 / mttr**2)
  maximize: availability
  over:
    devices: {from: 4, to: 70}
    mttr: {from: 24 h, to: 6 d, log: true}
  subject_to: ["availability >= 0.95"]
  trials: 150
