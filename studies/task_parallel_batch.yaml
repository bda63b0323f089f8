# When are 400 parallel tasks done, if each takes all 100 machines?
# Khoroshevsky and Pavsky (2008), case 5: after 40 ± 2 hours. Its straight line fails near the end.
model: task_flow
parameters:
  machines: 100
  machines_per_task: 100
  tasks_at_start: 400
  service_rate: 0.1
  time: {from: 0, to: 46}
  solver: [closed_form, exact]
outputs: [mean_tasks, var_tasks, drain_mean, drain_std]
