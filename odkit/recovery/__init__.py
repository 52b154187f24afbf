"""Fault recovery: it watches the residuals, weighs hypotheses when they stop fitting, and decides."""
