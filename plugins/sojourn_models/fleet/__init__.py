"""What the repair models share: the parameters of a fleet and its crew, and the solvers."""
