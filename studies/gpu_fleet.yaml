# How many repair slots should a GPU fleet keep?
#
# The rates are those of a real 400-server cluster over 349 days: the InfiniteHBD fault trace
# (StepFun; Shou et al., SIGCOMM 2025). Its outages include waiting, so they overstate the work of a repair.
#
# Its servers fail in bursts. With burst: 1, as if they failed independently, 400 of them would get
# 13 devices and 20 spares. Under bursts that crew loses 283 USD an hour, 28% more than the best,
# and those spares are short 29% of the time. Replayed on the log itself (see docs/logs.md),
# 19 devices lose 256 USD an hour, 13 lose 418, and the best in hindsight, 24, lose 234.
model: cost_income
time_unit: h
currency: USD
parameters:
  machines: [400, 1024, 2048, 4096, 8192, 16384]
  devices: {from: 1, to: 600}    # repair slots: the cost curves
  failure_rate: 1.7784e-4 / h    # of one server
  mttr: 133.25 h
  burst: 5.93                    # servers that fail together, as fitted to the same log
  machine_price: 16              # ASSUMED: what an hour of an 8-GPU server earns
  device_cost: 5                 # ASSUMED: what an hour of an idle repair slot costs
outputs: [loss_rate, availability, spares]
optimize:
  minimize: loss_rate
  over: {devices: {from: 1, to: 1000}}
  method: optuna
  trials: 40
  prove: true                    # then evaluate or rule out the other candidates
