# Which size of delivery keeps 500 machines working 99% of the time at the least cost?
# Large groups save on deliveries, but make the fleet swing, so that more machines must be bought.
model: group_repair
time_unit: d
parameters:
  mtbf: 365 d              # an assumption
  level: 500
outputs: [mean_working, assured, prob_below]
optimize:
  # Assumed prices: 2,000 a delivery and 1,000 a machine.
  minimize: "delivery_rate * (2000 + 1000 * group_size)"
  over:
    group_size: [4, 8, 16, 32, 64]    # the lots that the vendor ships
    delivery_rate: {from: 0.02, to: 0.5, points: 800, log: true}
  subject_to: ["prob_below <= 0.01"]
  method: grid
