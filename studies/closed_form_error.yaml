# Where do the papers' closed forms fail?
# The devices just keep up at 33.1. At 34 the closed form asks for 47 spares, and the chain for 94.
model: repair_modes
parameters:
  machines: 1000
  devices: {from: 20, to: 55}
  failure_rate: 0.024
  repair_rate: 0.7
  solver: [closed_form, exact]
outputs: [mean_failed, var_failed, spares, high_capacity]
