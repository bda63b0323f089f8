"""Reads and validates a study, given as a file or a mapping."""
