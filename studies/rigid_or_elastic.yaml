# How many spares does a 16,384-GPU job save by running on when it is short of servers?
#
# The rates are those of the InfiniteHBD fault trace, as in training_16k_gpus.yaml. The rest is ASSUMED.
model: training_job
time_unit: h
parameters:
  job_machines: 2048
  spares: [0, 16, 32, 48, 64, 80, 96, 112, 128, 160]
  failure_rate: 1.7784e-4 / h
  mttr: 133.25 h
  burst: 5.93
  incident_size: 1.15
  checkpoint_interval: 25 min
  checkpoint_time: 2 min
  restart_time: 15 min
cases:
  - {name: rigid, replica_size: 2048}
  - {name: 8 replicas, replica_size: 256}
  - {name: 128 replicas, replica_size: 16}
outputs: [fleet_goodput, goodput]
optimize:
  maximize: fleet_goodput
  over: [spares]
