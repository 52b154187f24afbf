"""A cold start from a scenario: its set-up, its simulation and the hand-over to the filter."""
