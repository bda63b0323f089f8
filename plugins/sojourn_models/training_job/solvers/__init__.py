"""The solvers of `training_job`. They load numba, so import them late; `dispatch` picks among them."""
