"""The optimisation problem: objectives, constraints, decision variables and uncertain ranges."""
