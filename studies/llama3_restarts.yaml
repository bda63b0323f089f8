# How fast must restarts have been, for Llama 3 to keep 90% of its time useful?
#
# Published ("The Llama 3 Herd of Models", Meta, 2024): on 16,384 GPUs, 466 interruptions in 54 days, and over
# 90% effective training time. The times to save and to restart are not given, so these figures bound the model
# and do not test it. For each time to save, this finds the longest restart that they allow.
model: training_job
time_unit: min
parameters:
  job_machines: 2048
  failure_rate: 466 per 110592 d    # 54 days of 2,048 servers
  spares: 256                       # ASSUMED: so many that the job never waits
  mttr: 2 d                         # ASSUMED: with those spares it does not matter
  checkpoint_time: [1 s, 5 s, 15 s, 30 s, 45 s]
outputs: [optimal_goodput, optimal_interval]
optimize:
  maximize: restart_time
  over: {restart_time: {from: 0 s, to: 30 min, step: 10 s}}
  subject_to: ["optimal_goodput >= 0.9"]
