"""From the aims of a scenario to the laws of its burns."""
