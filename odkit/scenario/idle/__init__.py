"""Finds the keys that a scenario sets and that cannot act in a job, so that the user is told."""
