# How many of a zone's 256 racks should be spares?
# The example of Meta's sparing paper (MLSys 2026), which finds 8.6%: one job runs on 4 zones, and waits if
# any is out of spares. A rack is out when it fails, or any of its 36 trays does.
steps:
  zone:
    model: repair_modes
    parameters:
      machines: 256
      devices: {expr: machines}
      failure_rate: {expr: 1 per 10000 h + 36 per 20000 h}
      mttr: 24 h
  job:                                # while it has its racks, so a failure only interrupts it
    model: training_job
    parameters:
      job_machines: {expr: 4 * (zone.machines - zone.level)}
      failure_rate: 0
      mttr: {expr: zone.mttr}
      interrupt_rate: {expr: zone.failure_rate}
      checkpoint_interval: 250 s
      checkpoint_time: 0.05 s
      restart_time: 420 s
derived:
  spare_share: zone.level / zone.machines
  zones_suffice: (1 - zone.prob_exceed) ** 4
  fleet_goodput: (1 - spare_share) * zones_suffice * job.goodput
outputs: [fleet_goodput, spare_share, zones_suffice, job.goodput]
optimize:
  maximize: fleet_goodput
  over: {zone.level: {from: 0, to: 64}}   # the spares: a zone suffices while at most this many racks are out
