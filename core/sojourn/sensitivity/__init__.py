"""How the answer moves over uncertain parameters: Sobol indices, regret and the robust design."""
