"""Par files of tempo, tempo2 and PINT."""

import re
from dataclasses import dataclass

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.text import PathLike, content_lines, plain, read_text
from odkit.io.timing.crab import crab_model, is_crab_ephemeris
from odkit.io.timing.crab_table import crab_table_model, is_crab_table
from odkit.measurement.pulsar.barycenter import from_geocenter
from odkit.pulsars.conventions import stated_program
from odkit.pulsars.par_values import canonical_key, may_repeat
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.timing import TimingModel

MAX_PAR_BYTES = 16 * 2**20
MAX_PAR_LINES = 200_000

_LISTED = re.compile(r"JUMP\d*|_CM")  # each of these lines counts, however many there are


@dataclass(frozen=True)
class _ThroughEphemeris:
    """Carries a phase zero from the geocentre to the barycentre."""

    planets: Ephemeris

    @property
    def name(self) -> str:
        return self.planets.name

    def __call__(self, model: TimingModel, arrival: Epoch) -> Epoch:
        return from_geocenter(model, [arrival], self.planets)[0]


def read_timing_model(path: PathLike, ephemeris: Ephemeris | None = None, written_by: str | None = None) -> TimingModel:
    r"""Read a pulsar's timing model.

    Args:
        path: a par file, or the Jodrell Bank monthly Crab ephemeris in either of its layouts.
        ephemeris: carries a phase zero that is given at the geocentre to the barycentre; by default DE440.
        written_by: ``"PINT"`` or ``"tempo2"``, which read a few lines differently. By default the file tells.

    Returns:
        A model with the pulsar's ``direction(epoch)``, a unit vector in ICRF axes, and ``phase(epoch, seconds)`` at the
        barycentre, as whole pulses and a fraction of a cycle.

    >>> import odkit, pathlib
    >>> par = pathlib.Path("mine.par")
    >>> _ = par.write_text("PSR J1234+5678\nRAJ 12:34:00\nDECJ 56:42:00\nF0 400\nPEPOCH 60000\n")
    >>> odkit.read_timing_model(par).name
    'J1234+5678'
    """
    text = plain(read_text(path, MAX_PAR_BYTES, MAX_PAR_LINES))
    source = str(path)
    planets = ephemeris or Ephemeris()
    if not any(content_lines(text)):
        raise InputError("is empty; name a par file, or the Jodrell Bank Crab ephemeris", source)
    if is_crab_ephemeris(text):
        return crab_model(text, source, planets)
    if is_crab_table(text):
        return crab_table_model(text, source)
    written_by = written_by or stated_program(text)
    return timing_model(_par_lines(text, source), source, _ThroughEphemeris(planets), written_by)


def _par_lines(text: str, source: str) -> dict[str, str]:
    """The text after each key. A key that is given twice with different values is refused, if it matters."""
    first_seen: dict[str, tuple[int, str, list[str]]] = {}
    for number, line in content_lines(text):
        key, *fields = line.partition("#")[0].split()
        if key.upper() in ("C", "CC"):
            continue
        key = f"{key} on line {number}" if _LISTED.fullmatch(key.upper()) else key
        name = canonical_key(key)
        earlier, _, values = first_seen.setdefault(name, (number, key, fields))
        if values != fields and not may_repeat(name):
            raise InputError(f"{key[:40]} was given already on line {earlier}; keep one", source, f"line {number}")
    return {key: " ".join(fields) for _, key, fields in first_seen.values()}
