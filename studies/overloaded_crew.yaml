# What part of a fleet keeps working when its one repair device cannot keep up?
# Khoroshevsky, Khoroshevskaya and Golosnikova (1969), figure 1.3: half, from any start.
model: repair_modes
parameters:
  machines: 100
  devices: 1
  mtbf: 100
  mttr: 2
  switch_rate: 10
  failed_at_start: [2, 20, 40, 60, 80, 100]
  time: {from: 0, to: 500, step: 10}
  solver: closed_form
outputs: [availability]
