"""FITS files of X-ray missions: events, good times and orbits."""
