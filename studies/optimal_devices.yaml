# How many repair devices lose least, for 16 to 2,000 machines?
#
# The rates and prices of Khoroshevsky, Khoroshevskaya and Golosnikova (1969).
# optimal_devices_income.yaml gives the other row of their table.
model: cost_income
parameters:
  machines: [16, 18, 20, 50, 80, 100, 200, 300, 400, 500, 600, 800, 1000, 2000]
  failure_rate: 0.024
  repair_rate: 0.7
  machine_price: 20
  device_cost: 11
  parts_cost: 70
  overhead_cost: 5
outputs: [loss_rate, availability]
optimize:
  minimize: loss_rate
  over: {devices: {from: 1, to: 200}}
