# How many machines are down when one repair device barely keeps up?
# Khoroshevsky and Pavsky (2008), figure 2. For 10,016 machines its formulas settle at 16 ± 4,
# and the chain at 85.5 ± 63.1.
model: repair_modes
parameters:
  machines: [10000, 10016]
  devices: 1
  failure_rate: 0.0001
  repair_rate: 1
  failed_at_start: 4
  time: {from: 0, to: 60000, step: 2000}
  solver: [closed_form, exact]
outputs: [mean_failed, var_failed]
