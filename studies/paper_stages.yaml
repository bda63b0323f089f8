# Into how many stages should a 40-hour job be cut, when each is run three times and voted on?
# The example of Kakubava and Mikadze (1978). They report 30 stages; their formula is least at 23.
model: staged_checking
parameters:
  scheme: vote
  work: 40 h
  fault_rate: 0.05 / h
  check_time: 0.2 h
  stages: [1, 2, 3, 5, 7, 10, 15, 20, 23, 30, 40, 60, 100]
outputs: [mean_time, std_time, efficiency, stage_length]
optimize:
  minimize: mean_time
  over: {stages: {from: 1, to: 200}}
  method: optuna
  trials: 40
  seed: 0
