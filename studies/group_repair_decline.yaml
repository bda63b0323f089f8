# How many of 10,000 machines keep working, if 20 new ones come every ten hours on average?
# V. Pavsky and K. Pavsky, figure 3: the fleet settles at 2,000 ± 145, whatever its first size.
model: group_repair
parameters:
  machines: 10000
  group_size: 20
  failure_rate: 0.001
  delivery_rate: 0.1
  time: {from: 0, to: 8000, step: 200}
outputs: [mean_working, var_working, assured]
