# At which rate of silent faults does voting on three runs begin to beat comparing two?
# The job and its check are those of Kakubava and Mikadze (1978). The checkpoint scheme is left out:
# it needs a check that can tell a wrong result from a single run.
model: staged_checking
parameters:
  work: 40 h
  check_time: 0.2 h
  fault_rate: [0.01, 0.05, 0.1, 0.2, 0.5, 0.7, 0.8, 0.9, 1, 1.5, 2, 5]
outputs: [mean_time, std_time, stage_length]
optimize:
  minimize: mean_time
  over:
    scheme: [duplex, vote]
    stages: {from: 1, to: 5000}
