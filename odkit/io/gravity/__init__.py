"""Gravity fields."""
