"""Birth-death chains: stationary and transient distributions, and first-passage times.

Start with `birth_death.solve`. The other modules hold its kernels.
"""
