"""The measurement models, each with its table in the scenario, and all that they share."""
