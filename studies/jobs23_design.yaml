# Which is the cheapest way to finish the 23 jobs by hour 2,000: more processors, faster ones, or split jobs?
model: dag_execution
parameters:
  deadline: 2000
# The prices are assumptions. The second graph has jobs 1, 12 and 19 cut in two, for a tenth more work.
cases:
  - {name: standard, graph: data/jobs23.csv, speed: 1, processor_cost: 10}
  - {name: fast, graph: data/jobs23.csv, speed: 1.25, processor_cost: 24}
  - {name: standard_split, graph: data/jobs23_split.csv, speed: 1, processor_cost: 10}
  - {name: fast_split, graph: data/jobs23_split.csv, speed: 1.25, processor_cost: 24}
outputs: [cost, miss_probability, mean_time, utilization]
optimize:
  minimize: cost
  over:
    processors: {from: 1, to: 8}
    case: all
  subject_to: ["miss_probability <= 0.015", "cost <= 60"]
