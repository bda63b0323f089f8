# How many repair slots should a GPU fleet keep, when its rates are known only roughly?
#
# The nominal rates and the assumed prices are those of gpu_fleet.yaml, without its bursts.
# The ranges are ASSUMED.
model: cost_income
parameters:
  machines: 2048
  mtbf: 234 d
  mttr: 133 h
  machine_price: 16
  device_cost: 5
outputs: [loss_rate, availability, spares]
optimize:
  minimize: loss_rate
  over: {devices: {from: 1, to: 200}}
uncertain:
  mtbf: {from: 160 d, to: 340 d, log: true}
  mttr: {from: 100 h, to: 175 h, log: true}
  machine_price: {from: 12, to: 20}
