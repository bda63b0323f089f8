# How few processors finish the 23 jobs by hour 2,300, with at most a 1% chance of a miss?
model: dag_execution
parameters:
  graph: data/jobs23.csv
  processors: {from: 1, to: 8}
  deadline: 2300
outputs: [mean_time, std_time, miss_probability, miss_floor, speedup, cost]
optimize:
  minimize: cost
  over: {processors: {from: 1, to: 23}}
  subject_to: ["miss_probability <= 0.01"]
  method: optuna
  trials: 15
