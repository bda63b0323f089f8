# How many of ten simple tasks are left, on ten machines?
# Khoroshevsky and Pavsky (2008), figure 7: half, give or take 1.6, after 42 minutes.
model: task_flow
parameters:
  machines: 10
  tasks_at_start: 10
  service_rate: 1          # the paper gives each task the rate of all ten machines, 10 × 0.1
  time: {from: 0, to: 4, step: 0.1}
outputs: [mean_tasks, var_tasks, drain_mean, drain_std]
