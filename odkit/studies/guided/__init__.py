"""The closed loop in each study: the burns of trials, and the dispersion of linear analysis."""
