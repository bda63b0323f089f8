"""Sums of binomial, Poisson and compound Poisson counts."""
