"""Where PINT and tempo2 read the same lines differently: which of them wrote a par file, and what odkit leaves out."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from odkit.errors import InputError, warn
from odkit.pulsars.par_values import ParValues

PROGRAMS = ("PINT", "tempo2")

_STATED = re.compile(r"^[ \t]*(?:#|C[ \t])[ \t]*written[ _]by:?[ \t]+(pint|tempo2)\b", re.IGNORECASE | re.MULTILINE)
_PINT_HEADER = re.compile(r"^[ \t]*#[ \t]*PINT_version", re.MULTILINE)
_PINT_ONLY = r"PHOFF|SWM|DMDATA|CHI2|WXFREQ_\d+|PWEP_\d+"


class Writer(NamedTuple):
    """The program that wrote a par file. It is not ``certain`` where only the look of the lines points to it."""

    program: str
    certain: bool

    @property
    def is_tempo2(self) -> bool:
        return self.program == "tempo2"

    def warn_if_unsure(self, source: str, difference: str) -> None:
        """Warn of a ``difference`` between the two programs, unless it is certain which one to follow."""
        if not self.certain:
            warn(
                f"{source}: {difference}. The file does not say which program wrote it, and was read as {self.program}"
                " reads it. To choose, add the line '# written by tempo2' or '# written by PINT', or use --written-by"
            )


def stated_program(text: str) -> str | None:
    """The program that a file's comments name."""
    if match := _STATED.search(text):
        return match[1]
    return "PINT" if _PINT_HEADER.search(text) else None


def writer_of(par: ParValues, stated: str | None) -> Writer:
    """The program that is ``stated``, or else the one that the lines point to."""
    if stated is not None:
        named = [program for program in PROGRAMS if program.lower() == str(stated).lower()]
        if not named:
            raise InputError(f"is {stated!r:.40}; use {' or '.join(PROGRAMS)}", place="written_by")
        return Writer(named[0], certain=True)
    # PINT writes neither TCB nor the T2 model, and tempo2 always writes EPHVER.
    if "EPHVER" in par or par.in_tcb or par.word("BINARY", "").upper() == "T2":
        return Writer("tempo2", certain=True)
    if par.matching(_PINT_ONLY):
        return Writer("PINT", certain=True)
    # tempo2 follows the reduced chi-square with its degrees of freedom.
    return Writer("tempo2" if par.remark("CHI2R", column=1) is not None else "PINT", certain=False)


def left_out(par: ParValues, writer: Writer) -> Iterator[str]:
    """Settings that move the phases of real photons by over 10 ns, and that odkit does not follow."""
    clock = "".join(par.fields("CLK")[:1]).upper()
    if "BIPM" in clock:
        yield (
            f"its clock is {clock[:20]}, but time stamps are taken as they stand, and missions keep TT(TAI); since"
            " 2010 that makes photons about 27.7 µs (8.3 km) early, which a calibrated phase zero absorbs"
        )
    elif clock not in ("", "TT", "TT(TAI)", "TAI", "UTC"):
        yield f"its clock is {clock[:20]}, whose offset from TT(TAI) is not applied; a calibrated phase zero absorbs it"
    if "".join(par.fields("PLANET_SHAPIRO")).upper().startswith(("Y", "T", "1", "-1")):
        yield "the planets' Shapiro delays (PLANET_SHAPIRO) are left out: tens of nanoseconds, and 0.2 µs at most"
    if writer.is_tempo2 and "ELONG" in par and "ECL" not in par:
        yield "it has no ECL line, and PINT's obliquity was used; add ECL IERS2003 for tempo2's, up to 0.24 µs away"
    if any(par.remark(key, column=1) for key in par.matching(r"_CM\b.*")):
        yield "the common-mode offsets (_CM) of its DMMODEL are left out"
