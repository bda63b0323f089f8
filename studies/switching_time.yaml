# Does the time to switch a repaired machine back into service matter?
# Khoroshevsky, Khoroshevskaya and Golosnikova (1969), figures 1.1 and 1.2: 20 machines a device.
model: repair_modes
parameters:
  machines: 100
  devices: 5
  switch_rate: [100, 10]   # switches of 0.01 h and 0.1 h
  time: {from: 0, to: 12, step: 0.5}
  solver: closed_form
cases:
  - {name: slow_repair, mtbf: 100, mttr: 2}
  - {name: usual_repair, mtbf: 100, mttr: 1}
  - {name: quick_repair, mtbf: 100, mttr: 0.5}
  - {name: frequent_failures, mtbf: 10, mttr: 2}
outputs: [availability, occupancy, high_capacity]
