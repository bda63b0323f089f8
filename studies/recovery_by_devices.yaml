# How much sooner do more repair devices clear a backlog of nine machines?
# Khoroshevsky and Pavsky (2008), figure 3: their transition_time, beside the exact recovery_time.
model: repair_modes
parameters:
  machines: 10000
  devices: {from: 1, to: 8}
  failure_rate: 0.0001
  repair_rate: 1
  failed_at_start: 9
outputs: [transition_time, recovery_time]
