# What is the largest fleet that a given repair crew keeps 97% available?
# The rates are assumptions, near those of a large GPU cluster.
model: repair_modes
parameters:
  devices: [5, 10, 20, 40, 80]
  mtbf: 234 d
  mttr: 133 h
outputs: [availability, occupancy, spares]
optimize:
  maximize: machines
  over: {machines: {from: 1, to: 5000}}
  subject_to: ["availability >= 0.97"]
  method: grid
