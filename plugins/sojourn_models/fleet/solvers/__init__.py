"""The solvers of a fleet, among which `dispatch` chooses.

- `exact`: the birth-death chain, and `switching` for the transient chain with a second dimension.
- `closed_form`: the papers' approximation, with its means from `fluid` and `fluid_switching`.
- `simulation`: discrete-event simulation, around the kernel in `event_loop`.
- `replay`: the outages of a log, played through the queue.
- `recovery`: the mean first-passage time `recovery_time`, exact or simulated.
"""
