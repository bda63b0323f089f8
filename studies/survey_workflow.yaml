# How many processors finish a workflow of 1,003 tasks in 3.5 hours on 19 nights out of 20?
model: dag_execution
parameters:
  graph: data/survey1000.csv   # made up, by scripts/make_survey_workflow.py
  discipline: critical_path
  task_cv: [0.2, 0.5]          # assumed; measured runtimes usually vary less than the default of 1
  processors: [24, 32, 40, 48, 64, 96]
  deadline: 3.5 h
  runs: 1000
outputs: [mean_time, miss_probability, utilization]
optimize:
  minimize: processors
  over: {processors: {from: 26, to: 42}}
  subject_to: ["miss_probability <= 0.05"]
