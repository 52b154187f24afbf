"""Says what a file is that was given as an orbit and is none that odkit reads, and how to get one that it does."""

import re

_BINARY = {
    b"\x1f\x9d": "is packed with Unix compress; unpack it, as with gzip -d",
    b"DAS/": "is a SPICE kernel of shapes or events, which holds no orbit; name the spacecraft's .bsp file",
    b"\x89HDF": "is an HDF5 or netCDF file; if it is a result of odkit's, name the trajectory.oem beside it",
    b"\x93NUMPY": "is a numpy array, which names no frame or time scale; write its states as a CCSDS OEM",
}
# In order: the first pattern that is found near the start of the text holds.
_TEXT = {
    r"\Aversion https://git-lfs": "is a Git LFS pointer, and not the file itself; run git lfs pull",
    r'"spk"\s*:\s*"': 'is a reply of Horizons with an SPK inside; decode its "spk" from base64, and name that file',
    r"(?i)No ephemeris for|Multiple major-bodies|Matching small-bodies|No matches found|NASA/JPL Horizons|JPL/HORIZONS"
    r"|Target body name": (
        "is a reply of Horizons with no table; read it for the cause, ask again for one body with EPHEM_TYPE = VECTORS"
        " and dates that it covers, and save all from the header to $$EOE"
    ),
    r"(?i)\A\s*(<!DOCTYPE html|<html)": "is a web page, as when a download needs a login; fetch the file itself",
    r"\A\s*KPL/MK|KERNELS_TO_LOAD": "is a SPICE meta-kernel; name the craft's .bsp file, and others in orbit.kernels",
    r"\A\s*KPL/|\\begindata": "is a SPICE text kernel, which holds no orbit; name the spacecraft's .bsp file",
    r"(?i)\A\s*stk\.v\.": "is one of STK's own files; export the ephemeris from STK as a CCSDS OEM or an SPK",
    r"(?i)\A\s*H1\s+CPF": "is a laser-ranging prediction (CPF); name an SP3 orbit, or convert it to an OEM",
    r"RINEX VERSION / TYPE": "is a RINEX file, which holds no table of states; name an SP3 orbit of that day",
    r"(?i)almanac for PRN": "is a GPS almanac, which holds no table of states; name an SP3 orbit of that day",
    r"\A%=SNX": "is a SINEX file, which holds no table of states; name an SP3 orbit of that day",
    r"<Earth_(Explorer|Observation)_File": "is an Earth Explorer file; convert it to a CCSDS OEM or to SP3",
    r"\A.*\bMEAN_MOTION\b.*,": "is a table of mean elements; fetch them again as JSON, XML, KVN or a TLE",
    r"(?m)^[ \t]*[12] [ \w]{5}[A-Z ].{55,}": "has part of a TLE; give both of its lines, the first above the second",
    r"(?m)^\s*(META_START|CENTER_NAME\s*=)": "lacks the first line of a CCSDS message; add it, as CCSDS_OEM_VERS = 2.0",
    r"\A.*\bx_km\b": "is a table with no frame; if odkit wrote it, name the trajectory.oem or estimate.oem beside it",
}
_OTHER_TEXT = (
    "is in no orbit format that odkit knows; give a CCSDS message (with its CCSDS_OEM_VERS line), a Horizons"
    " vector table (with $$SOE), or an SPK, SP3, FITS or TLE file"
)
_SEARCHED = 8192


def advice_for_binary(start: bytes) -> str | None:
    """Give the cause and the fix for a file with these first bytes, if it is of a known kind."""
    return next((advice for signature, advice in _BINARY.items() if start.startswith(signature)), None)


def advice_for_text(text: str) -> str:
    """Give the cause and the fix for a text that is in none of the formats that are read."""
    return next((advice for pattern, advice in _TEXT.items() if re.search(pattern, text[:_SEARCHED])), _OTHER_TEXT)
