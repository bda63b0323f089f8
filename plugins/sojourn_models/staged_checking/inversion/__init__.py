"""The distribution of the completion time, by Laplace inversion."""
