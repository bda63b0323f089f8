"""Birth-death chains: stationary and transient laws, and first-passage times."""
