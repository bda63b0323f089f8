"""From a study, as a file or a mapping, to a checked grid and a goal."""
