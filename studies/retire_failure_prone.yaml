# What would retiring the 40 failure-prone machines of a fleet of 2,000 gain?
#
# They are 2% of the fleet, and take over a third of the repair work. With a small crew, more machines
# work without them than with them. The classes are ASSUMED.
model: mixed_fleet
parameters:
  devices: {from: 30, to: 75, step: 5}
cases:
  - {name: keep, classes: data/classes.csv}
  - {name: retire, classes: data/classes_retired.csv}
outputs: [mean_working, spares, mean_busy, mean_downtime]
optimize:
  maximize: mean_working
  over: {case: all}
