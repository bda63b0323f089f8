"""The exact solver: the absorbing Markov chain of a graph of exponential tasks."""
