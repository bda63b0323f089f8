"""The model contract, and how plugins are found."""
