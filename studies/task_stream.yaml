# How soon does a stream of tasks on unlimited machines settle?
# Khoroshevsky and Pavsky (2008), figures 5 and 6: 100 ± 10 tasks after 40 hours at the slower rate.
model: task_flow
parameters:
  arrival_rate: 10
  service_rate: [0.1, 0.2]
  tasks_at_start: [0, 50, 90]
  time: {from: 0, to: 60, step: 2}
outputs: [mean_tasks, var_tasks]
