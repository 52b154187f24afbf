"""Finds a spacecraft that has no first orbit, from the phases of several pulsars."""
