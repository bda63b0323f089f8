"""One module for each `solver` of a fleet, with their kernels."""
