"""``odkit phases``, ``fold``, ``template`` and ``toa``."""

from pathlib import Path
from typing import Annotated

import typer

from odkit.errors import InputError
from odkit.progress import shows_progress

Events = Annotated[Path, typer.Argument(help="An OGIP event file, plain or gzipped.")]
Par = Annotated[Path, typer.Option(help="A par file, or the Jodrell Bank Crab ephemeris.")]
Orbit = Annotated[list[Path] | None, typer.Option(help="An orbit file, such as FITS or a CCSDS OEM. May be repeated.")]
Energy = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Keep only these energies.")]
Channels = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Keep these PI or PHA values.")]
Kernel = Annotated[Path | None, typer.Option(help="A JPL SPK file to use in place of DE440.")]
WrittenBy = Annotated[str | None, typer.Option(help="PINT or tempo2: whose conventions the par file follows.")]
CorrectPosition = Annotated[
    bool, typer.Option("--correct-position", help="Move barycentred times from RA_OBJ, DEC_OBJ to the par's position.")
]


def _refuse_overwriting(outputs: list[Path | None], *inputs: Path | None) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError("is also named as an input or another output; choose another name", path)
        taken.add(path.resolve())


@shows_progress
def phases(
    events: Events,
    par: Par,
    out: Annotated[Path, typer.Option(help="The file of phases, one a line.")],
    orbit: Orbit = None,
    ephemeris: Kernel = None,
    written_by: WrittenBy = None,
    correct_position: CorrectPosition = False,
) -> None:
    """Write the pulse phase, in [0, 1), of every row of an event file.

    Every row needs a phase, so a photon that falls in a gap of the orbit is an error.

    \b
    Examples:
      odkit phases events.fits --par pulsar.par --orbit orbit.fits --out phases.txt
    """
    from odkit.io.timing.phases import write_phases
    from odkit.photons.events.observation import PulsarEvents

    _refuse_overwriting([out], events, par, ephemeris, *orbit or [])
    photons = PulsarEvents(
        events, par, orbit, ephemeris=ephemeris, written_by=written_by, correct_position=correct_position
    )
    count = write_phases(out, photons.row_phases())
    print(f"wrote {count:,} phases to {out}")


def fold(
    events: Events,
    par: Par,
    orbit: Orbit = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the profile, the phaseogram and their plot.")] = None,
    bins: Annotated[int, typer.Option(help="Bins of phase.")] = 64,
    slices: Annotated[int, typer.Option(help="Slices of time in the phaseogram.")] = 32,
    energy_kev: Energy = None,
    channels: Channels = None,
    ephemeris: Kernel = None,
    written_by: WrittenBy = None,
    correct_position: CorrectPosition = False,
) -> None:
    """Fold an event file into a profile and a phaseogram, and test for the pulse.

    It prints the H-test. With `--out` it writes `profile.csv`, `phaseogram.csv`, `summary.json` and `fold.png`.

    \b
    Examples:
      odkit fold events.fits --par pulsar.par --orbit orbit.fits --out fold
    """
    from odkit.api.photons import Photons

    photons = Photons(
        events,
        par,
        orbit,
        energy_kev=energy_kev,
        channels=channels,
        ephemeris=ephemeris,
        written_by=written_by,
        correct_position=correct_position,
    )
    result = photons.fold(bins, slices)
    print(result)
    if out:
        result.save(out)


def template(
    events: Annotated[list[Path], typer.Argument(help="One or more event files of the same pulsar.")],
    par: Par,
    out: Annotated[Path, typer.Option(help="The template file.")],
    orbit: Orbit = None,
    zero: Annotated[str, typer.Option(help="Put phase zero on the `fundamental`, or on the `peak`.")] = "fundamental",
    calibrate: Annotated[bool, typer.Option(help="Trust the orbit, and record the zero's model phase.")] = True,
    harmonics: Annotated[
        int | None, typer.Option(help="Keep this many harmonics; by default, those above the noise.")
    ] = None,
    energy_kev: Energy = None,
    channels: Channels = None,
    ephemeris: Kernel = None,
    written_by: WrittenBy = None,
    correct_position: CorrectPosition = False,
) -> None:
    """Build a pulse template from observations.

    A template is the standard pulse shape against which `odkit toa` measures arrival times.

    \b
    Examples:
      odkit template events.fits --par pulsar.par --orbit orbit.fits --out pulsar.template
    """
    from odkit.api.photons import Photons
    from odkit.astro.ephemeris import Ephemeris
    from odkit.photons.events.observation import load_orbit

    _refuse_overwriting([out], *events, par, ephemeris, *orbit or [])
    path = load_orbit(orbit, Ephemeris(ephemeris))
    first, *others = (
        Photons(
            file,
            par,
            path,
            energy_kev=energy_kev,
            channels=channels,
            ephemeris=ephemeris,
            written_by=written_by,
            correct_position=correct_position,
        )
        for file in events
    )
    result = first.template(*others, zero=zero, calibrate=calibrate, harmonics=harmonics)
    result.save(out)
    print(result)


def toa(
    events: Events,
    par: Par,
    template: Annotated[Path, typer.Option(help="A template file, or a name in the catalogue for its profile.")],
    orbit: Orbit = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(help="The TOA table to write. A name that ends in `.tim` gets tempo2's format. May be repeated."),
    ] = None,
    details: Annotated[
        Path | None, typer.Option(help="A CSV of every exposure, with delta positions and flags.")
    ] = None,
    exposure_s: Annotated[float | None, typer.Option(help="The span of each TOA; by default, a whole pass.")] = None,
    method: Annotated[
        str, typer.Option(help="`likelihood`, or `fourier` for Taylor's fit of the binned profile.")
    ] = "likelihood",
    drift_cycles: Annotated[float, typer.Option(help="The largest drift across an exposure to search.")] = 1.0,
    energy_kev: Energy = None,
    channels: Channels = None,
    ephemeris: Kernel = None,
    written_by: WrittenBy = None,
    correct_position: CorrectPosition = False,
) -> None:
    """Measure TOAs, and the delta position along the line of sight.

    It lists every exposure. One that is flagged as unreliable is not written as a TOA. If all are weak, join
    passes with a longer `--exposure-s`. A delta position's sigma includes the error of the template's zero, and a TOA's
    does not.

    \b
    Examples:
      odkit toa events.fits --par pulsar.par --orbit orbit.fits --template pulsar.template --out toas.csv
    """
    from odkit.api.photons import Photons, is_tim

    _refuse_overwriting([*(out or []), details], events, par, template, ephemeris, *orbit or [])
    photons = Photons(
        events,
        par,
        orbit,
        energy_kev=energy_kev,
        channels=channels,
        ephemeris=ephemeris,
        written_by=written_by,
        correct_position=correct_position,
    )
    if not all(is_tim(path) for path in out or []):
        photons.events.require_local()
    result = photons.toas(template, exposure_s, method, drift_cycles)
    print(result)
    if details:
        result.write_details(details)
    for path in out or []:
        result.save(path)


COMMANDS = (phases, fold, template, toa)
