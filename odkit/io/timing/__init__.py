"""Timing models, TOAs and templates."""
