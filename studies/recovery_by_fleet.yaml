# How long does one repair device need to clear a backlog of twenty, as the fleet grows?
# Khoroshevsky and Pavsky (2008), figure 4. At 10,000 machines their transition_time is 29,958 h,
# and the exact recovery_time is 2,200 h.
model: repair_modes
parameters:
  machines: {from: 1000, to: 10000, step: 500}
  devices: 1
  failure_rate: 0.0001
  repair_rate: 1
  failed_at_start: 20
outputs: [transition_time, recovery_time]
