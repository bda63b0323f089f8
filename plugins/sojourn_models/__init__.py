"""The built-in plugins. They use only the public names of `sojourn`, as any other plugin would."""
