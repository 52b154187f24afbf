"""Orbit files of every format, recognised by their contents."""
