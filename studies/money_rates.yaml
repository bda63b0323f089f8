# How near do the mean equations come to the chain's loss and income, at the best number of devices?
# Khoroshevsky, Khoroshevskaya and Golosnikova (1969), table 3.2, with its devices and its prices in
# roubles. Their table 4.3 has the same fleets, three of them with one device more or less.
model: cost_income
parameters:
  failure_rate: 0.024
  repair_rate: 0.7
  machine_price: 20
  device_cost: 11
  parts_cost: 70
  solver: [closed_form, exact]
cases:
  - {name: n16, machines: 16, devices: 1}
  - {name: n18, machines: 18, devices: 2}
  - {name: n20, machines: 20, devices: 2}
  - {name: n50, machines: 50, devices: 3}
  - {name: n80, machines: 80, devices: 4}
  - {name: n100, machines: 100, devices: 5}
  - {name: n200, machines: 200, devices: 9}
  - {name: n300, machines: 300, devices: 13}
  - {name: n400, machines: 400, devices: 17}
  - {name: n500, machines: 500, devices: 21}
  - {name: n600, machines: 600, devices: 25}
  - {name: n800, machines: 800, devices: 32}
  - {name: n1000, machines: 1000, devices: 38}
  - {name: n2000, machines: 2000, devices: 75}
outputs: [loss_rate, variable_income_rate, rule_of_thumb_devices]
