# What does a fleet with too few repair devices lose and earn, starting from a backlog?
# Khoroshevsky, Khoroshevskaya and Golosnikova (1969), figures 3.1 and 4.1 to 4.3, with their prices
# in roubles.
model: cost_income
parameters:
  machines: 100
  devices: 3
  failure_rate: 0.024
  repair_rate: 0.7
  machine_price: 20
  device_cost: 11
  parts_cost: 70
  overhead_cost: 5
  failed_at_start: [4, 20, 40, 60, 80, 100]
  time: {from: 0, to: 200, step: 5}
  solver: [closed_form, exact]
outputs: [loss, income, variable_income]
