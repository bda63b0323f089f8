# Which spares, repair slots and checkpoint interval make a 16,384-GPU training job cheapest?
#
# The rates are those of a real 400-server cluster over 349 days: the InfiniteHBD fault trace
# (StepFun; Shou et al., SIGCOMM 2025). Its outages include waiting, so they overstate the work of a repair.
model: training_job
time_unit: h
parameters:
  job_machines: 2048             # servers of 8 GPUs
  failure_rate: 1.7784e-4 / h    # of one server
  mttr: 133.25 h
  burst: 5.93
  incident_size: 1.15
  checkpoint_time: 2 min         # ASSUMED
  restart_time: 15 min           # ASSUMED
  machine_cost: 16               # ASSUMED: an hour of a server
  device_cost: 5                 # ASSUMED: an hour of a repair slot
outputs: [cost_per_work, goodput, share_waiting, young_interval, young_goodput, daly_interval, daly_goodput]
optimize:
  minimize: cost_per_work
  over:
    spares: {from: 50, to: 200}
    devices: {from: 50, to: 150}
    checkpoint_interval: [10 min, 15 min, 20 min, 25 min, 30 min, 40 min, 60 min]
