# How likely are the 23 jobs to miss each deadline, on each number of processors?
model: dag_execution
parameters:
  graph: data/jobs23.csv
  processors: [1, 2, 3, 4, unlimited]
  deadline: {from: 600, to: 4000, step: 50}
outputs: [miss_probability, mean_time]
