"""From a study, as a file or a mapping, to a validated grid and optimisation problem."""
