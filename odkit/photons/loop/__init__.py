"""Photons in the filter's loop, folded along its own prediction or fitted as a whole arc."""
