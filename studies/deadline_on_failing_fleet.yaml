# Which processors and repair devices finish the 23 jobs by hour 2,850, when the processors fail?
# Outages are short beside the jobs, so they are taken to slow every processor to the fleet's availability.
steps:
  fleet:
    model: repair_modes
    parameters:
      machines: {expr: jobs.processors}
      mtbf: 100 h
      mttr: 25 h
  jobs:
    model: dag_execution
    parameters:
      graph: data/jobs23.csv
      speed: {expr: fleet.availability}
      deadline: 2850
derived:
  cost: 10 * jobs.processors + 3 * fleet.devices
outputs: [cost, jobs.miss_probability, jobs.mean_time, fleet.availability]
optimize:
  minimize: cost
  over: {jobs.processors: {from: 1, to: 8}, fleet.devices: {from: 1, to: 4}}
  subject_to: ["jobs.miss_probability <= 1%"]
