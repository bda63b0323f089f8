# How often should a 30-day training job save a checkpoint, and how much of its time is then useful?
# Meta published 6.5 failures per 1,000 server-days for one of its research clusters.
# Assumptions: saving and reloading take 5 minutes each, and a spare server takes over at once.
model: staged_checking
time_unit: min
parameters:
  scheme: checkpoint
  work: 30 d
  machines: [128, 256, 512, 1024, 2048, 4096, 8192, 16384]
  failure_rate: 6.5 per 1000 d
  check_time: 5 min
  reload_time: 5 min
outputs: [stage_length, young_interval, daly_interval, efficiency, young_efficiency, daly_efficiency]
optimize:
  maximize: efficiency
  over: {stages: {from: 1, to: 20000}}
