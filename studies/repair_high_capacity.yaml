# How soon does a fleet with enough repair devices settle?
# Khoroshevsky and Pavsky (2008), figure 1: about 10 ± 3.16 machines are down after five hours.
model: repair_modes
parameters:
  machines: 10000
  devices: 20              # assumed: the paper says only that there are enough
  failure_rate: [0.0001, 0.001]
  repair_rate: 1
  failed_at_start: 5
  time: {from: 0, to: 8, step: 0.25}
  solver: [closed_form, exact]
outputs: [mean_failed, var_failed]
