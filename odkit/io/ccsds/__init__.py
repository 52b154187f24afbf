"""CCSDS messages: orbits (OPM, OMM, OEM) and tracking data (TDM)."""
