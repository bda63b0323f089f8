# What does a fleet with enough repair devices lose and earn in its first hours?
# Khoroshevsky, Khoroshevskaya and Golosnikova (1969), tables 3.1, 4.1 and 4.2, with their prices
# in roubles. Their row i is 100 - failed_at_start.
model: cost_income
parameters:
  machines: 100
  devices: 10
  failure_rate: 0.024
  repair_rate: 0.7
  machine_price: 20
  device_cost: 11
  parts_cost: 70
  overhead_cost: 5
  failed_at_start: {from: 0, to: 10}
  time: {from: 1, to: 13}
  solver: [closed_form, exact]
outputs: [loss, income, variable_income]
