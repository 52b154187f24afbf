"""tempo2 .tim files of TOAs at the barycentre."""

import itertools
import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odkit.astro.tcb import tcb_to_tdb, tdb_to_tcb
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.atomic import write_text
from odkit.io.text import PathLike, content_lines, parse_number, plain, read_text
from odkit.pulsars.jumps import BARYCENTER_SITES

MAX_TIM_ROWS = 2_000_000

_MJD = re.compile(r"\d{5}(\.\d{0,40})?", re.ASCII)
_FORMAT_LINE = re.compile(rb"^[ \t]*FORMAT[ \t]+1\s*$", re.MULTILINE)
_HEAD_BYTES = 4096
_PASSED_OVER = ("FORMAT", "MODE", "INFO", "JUMP", "TRACK")
_TCB_NOTE = "C times are in TCB"
_IN_TCB = re.compile(rf"^[ \t]*{_TCB_NOTE.replace(' ', ' +')}", re.MULTILINE | re.IGNORECASE)
_LAYOUT = "name, frequency in MHz, MJD, sigma in µs, site"


class BarycentricToas(NamedTuple):
    """Rows in the order of the file, with times in TDB. A ``frequency_mhz`` of zero means infinite."""

    names: list[str]
    times: list[Epoch]
    sigma_s: Floats
    frequency_mhz: Floats
    lines: list[int]


class _TimRow(NamedTuple):
    name: str
    time: Epoch
    sigma_s: float
    frequency_mhz: float
    line: int


def read_tim(path: PathLike, scale: str | None = None) -> BarycentricToas:
    r"""Read barycentric TOAs in tempo2's FORMAT 1.

    TIME, SKIP and END lines and the flag -to are obeyed; dispersion is left in.

    Args:
        path: the ``.tim`` file.
        scale: ``"TDB"`` or ``"TCB"``, as the TOAs' par file is. By default TDB, unless the file says otherwise as
            odkit's own do.

    Returns:
        ``names``, ``times`` as ``Epoch`` in TDB, ``sigma_s`` and ``frequency_mhz``, in the order of the file.

    >>> import odkit, pathlib
    >>> _ = pathlib.Path("mine.tim").write_text("FORMAT 1\nfirst 0.0 60000.5000000000000 2.0 @\n")
    >>> print(odkit.read_tim("mine.tim").times[0])
    2023-02-25T12:00:00 TDB
    """
    if scale is not None and str(scale).upper() not in ("TDB", "TCB"):
        raise InputError(f"is {scale!r:.40}; use TDB or TCB", place="scale")
    text = read_text(path, max_rows=MAX_TIM_ROWS)
    in_tcb = scale.upper() == "TCB" if scale else bool(_IN_TCB.search(plain(text).replace("\t", " ")))
    rows = _rows(path, text, in_tcb)
    return BarycentricToas(
        names=[row.name for row in rows],
        times=[row.time for row in rows],
        sigma_s=np.array([row.sigma_s for row in rows]),
        frequency_mhz=np.array([row.frequency_mhz for row in rows]),
        lines=[row.line for row in rows],
    )


def _rows(path: PathLike, text: str, in_tcb: bool) -> list[_TimRow]:
    """Read the TOAs, obeying the commands among them."""
    rows = []
    jump_lines = []
    offset_s = 0.0
    skipping = False
    for number, line in content_lines(text):
        fields = re.split(r"\s#", line)[0].split()
        command = fields[0].upper()
        try:
            if command in ("SKIP", "NOSKIP"):
                skipping = command == "SKIP"
            elif skipping or command in ("C", "CC"):
                continue
            elif command in _PASSED_OVER and not _is_toa(fields):
                if command == "JUMP":
                    jump_lines.append(number)
            elif command == "END":
                break
            elif command == "TIME" and len(fields) == 2:
                offset_s += _offset(fields[1])
            else:
                rows.append(_toa(fields, offset_s, in_tcb, number))
        except InputError as error:
            raise InputError(error.cause, path, f"line {number}") from None
    if not rows:
        raise InputError(f"holds no TOAs; give lines of {_LAYOUT}", path)
    if jump_lines:
        cause = "TOAs between JUMP lines have an offset that the par file holds; it is left in"
        warn(f"{path}: line {jump_lines[0]}: {cause}")
    return rows


def _is_toa(fields: list[str]) -> bool:
    """Whether a line has the five fields of a TOA, with an MJD as the third."""
    return len(fields) >= 5 and _MJD.fullmatch(fields[2]) is not None


def is_tim(path: Path) -> bool:
    """Whether a file is named as a .tim file, or opens as one."""
    if path.suffix.lower() == ".tim":
        return True
    try:
        with path.open("rb") as file:
            return bool(_FORMAT_LINE.search(file.read(_HEAD_BYTES)))
    except OSError:  # the reader of TOA tables says what is wrong with it
        return False


def refusal_to_navigate(path: Path) -> InputError:
    """Why the TOAs of a .tim file cannot be a navigator's, and what to give in their place."""
    sites = _sites(read_text(path, max_rows=MAX_TIM_ROWS))
    if sites and all(site.upper() in BARYCENTER_SITES for site in sites):
        cause = "this .tim file's times are at the barycentre, so they no longer tell where the spacecraft was"
        return InputError(f"{cause}; give the CSV file that odkit toa writes", path)
    observatories = [site[:40] for site in sites if site.upper() not in BARYCENTER_SITES]
    where = f"the site {', '.join(observatories[:5])}" if observatories else "an observatory"
    cause = f"this .tim file's times are radio TOAs at {where}, by the clock there"
    fix = (
        "reduce them with PINT or tempo2 (apply the site's clock corrections, remove the dispersion delay, and carry"
        " them to the point whose orbit you want), and give a CSV file with the columns pulsar, time and sigma_s"
    )
    return InputError(f"{cause}; {fix}", path)


def _sites(text: str) -> list[str]:
    """The sites that the TOAs of a FORMAT 1 file name, each once."""
    rows = (line.split() for _, line in content_lines(text))
    return list(dict.fromkeys(fields[4] for fields in rows if _is_toa(fields)))


def write_tim(
    path: PathLike, name: str, times: Sequence[Epoch], sigma_s: Sequence[float], in_tcb: bool = False
) -> None:
    """Write barycentric TOAs in TDB or TCB, at infinite frequency, to a picosecond."""
    label = "odkit_" + re.sub(r"[^\w+.-]", "_", name, flags=re.ASCII)
    lines = ["FORMAT 1", _TCB_NOTE] if in_tcb else ["FORMAT 1"]
    for time, sigma in zip(times, sigma_s, strict=True):
        mjd = tdb_to_tcb(time.mjd) if in_tcb else time.mjd
        day, decimals = divmod(round(mjd * 10**17), 10**17)
        lines.append(f"{label} 0.0 {day}.{decimals:017d} {sigma * 1e6:.6f} @")
    write_text(path, "\n".join(lines) + "\n")


def _offset(text: str) -> float:
    """The seconds of a TIME line or of a flag."""
    seconds = parse_number(text)
    if abs(seconds) > 1e6:
        raise InputError(f"a time offset of {seconds:g} s is not plausible; check the exponent")
    return seconds


def _toa(fields: list[str], offset_s: float, in_tcb: bool, line: int) -> _TimRow:
    """Read one TOA. ``offset_s`` is the sum of the TIME lines before it."""
    if not _is_toa(fields):
        raise InputError(f"{fields[0][:40]!r} starts neither a TOA nor a supported command; a TOA is {_LAYOUT}")
    name, frequency, mjd, sigma, site, *flags = fields
    if site.upper() not in BARYCENTER_SITES:
        cause = f"the site {site[:40]!r} is not the barycentre, and only TOAs at @ or bat can be read"
        raise InputError(f"{cause}; carry them there with PINT or tempo2")
    sigma_s = parse_number(sigma) * 1e-6
    if not sigma_s > 0:
        raise InputError(f"the sigma is {sigma[:40]} µs; give a positive one")
    for flag, value in itertools.pairwise(flags):
        if flag in ("-padd", "-phase"):
            raise InputError(f"the flag {flag} shifts the phase, and is not supported; apply it to the time")
        if flag in ("-to", "-addsat"):
            offset_s += _offset(value)
    megahertz = 0.0 if frequency.lower() == "inf" else parse_number(frequency)
    time = Epoch.from_mjd(tcb_to_tdb(Fraction(mjd)) if in_tcb else mjd, "TDB")
    return _TimRow(name, time + offset_s, sigma_s, megahertz, line)
