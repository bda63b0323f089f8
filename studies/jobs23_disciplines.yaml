# How much does the choice among ready jobs matter, and on how many processors does it stop mattering?
model: dag_execution
parameters:
  graph: data/jobs23.csv
  processors: {from: 2, to: 6}
  discipline: [listed, random, rank, successors, critical_path, longest, shortest]
  deadline: 2300
outputs: [mean_time, miss_probability]
