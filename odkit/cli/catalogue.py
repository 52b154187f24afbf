"""``odkit pulsars``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from odkit.errors import InputError

_EACH = "Give it once for all your pulsars, or once for each: the --par files in order, then the names."


def pulsars(
    names: Annotated[list[str] | None, typer.Argument(help="Rank only these, with any --par files.")] = None,
    area_cm2: Annotated[float, typer.Option(help="The detector's effective area.")] = 1900.0,
    exposure_s: Annotated[float, typer.Option(help="The time spent on each pulsar.")] = 1800.0,
    background_scale: Annotated[float, typer.Option(help="A factor on every background rate.")] = 1.0,
    timestamp_sigma_s: Annotated[float, typer.Option(help="The error of each photon's time stamp.")] = 3e-7,
    detector: Annotated[str | None, typer.Option(help="A preset, or a scenario whose detector to use.")] = None,
    par: Annotated[list[Path] | None, typer.Option(help="Add a pulsar from a par file. May be repeated.")] = None,
    psrcat: Annotated[Path | None, typer.Option(help="Take the named pulsars from this ATNF psrcat.db.")] = None,
    pulsed_per_s: Annotated[
        list[float] | None, typer.Option(help=f"Pulsed counts a second on 1,900 cm². {_EACH}")
    ] = None,
    background_per_s: Annotated[
        list[float] | None, typer.Option(help="Unpulsed counts a second, given in the same way.")
    ] = None,
    pulse_sigma_cycles: Annotated[
        list[float] | None, typer.Option(help="A Gaussian pulse's sigma, given in the same way.")
    ] = None,
    template: Annotated[list[Path] | None, typer.Option(help="A pulse profile's file, given in the same way.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the table, with sources, and three plots.")] = None,
) -> None:
    """Rank X-ray pulsars by the range accuracy that a detector gets from them.

    The range is the Cramér–Rao bound on one TOA times the speed of light, so it counts photon noise alone. The
    threshold is the shortest exposure that reaches this bound, and a star marks a pulsar that needs longer. The last
    column says whether the rates and the profile are from `flight` data, `given` by you, or `estimated`.

    With `--out` it writes `pulsars.csv`, `sky.png`, `profiles.png` and `accuracy.png`.

    \b
    Examples:
      odkit pulsars --area-cm2 200 --exposure-s 7200 --background-scale 2
      odkit pulsars Crab B1821-24 J0437-4715 --detector ninjasat --out out/ranking
    """
    from odkit.measurement.pulsar.detector import PRESETS
    from odkit.pulsars.catalogue import catalogue, lookup
    from odkit.report.pulsar_ranking import rank_pulsars
    from odkit.scenario.loading import load
    from odkit.studies.ranking import load_pulsar

    if psrcat and not names:
        raise InputError("name the pulsars to take from it, as in: odkit pulsars J0437-4715 --psrcat FILE", psrcat)
    files: list[tuple[Path, str | None]] = [(path, None) for path in par or []]
    if psrcat and names:
        files += [(psrcat, name) for name in names]
    properties = _for_each(
        len(files),
        pulsed_per_s=pulsed_per_s,
        background_per_s=background_per_s,
        pulse_sigma_cycles=pulse_sigma_cycles,
        template=template,
    )
    own = [load_pulsar(path, name, **given) for (path, name), given in zip(files, properties, strict=True)]
    listed = []
    if not psrcat:
        listed = [lookup(name) for name in names] if names else list(catalogue())
    own_names = {pulsar.name for pulsar in own}
    ranking = rank_pulsars(
        [*own, *(pulsar for pulsar in listed if pulsar.name not in own_names)],
        area_cm2=area_cm2,
        exposure_s=exposure_s,
        background_scale=background_scale,
        timestamp_sigma_s=timestamp_sigma_s,
        detector=detector if detector is None or detector in PRESETS else load(detector).detector,
    )
    print(ranking)
    if out:
        ranking.save(out)


def _for_each(count: int, **options: list[Any] | None) -> list[dict[str, Any]]:
    """Deal the repeated options out among the user's own pulsars."""
    given = {key: values for key, values in options.items() if values}
    for key, values in given.items():
        if not count or len(values) not in (1, count):
            cause = f"it describes pulsars from --par or --psrcat, and there are {count}. {_EACH}"
            raise InputError(cause, place=f"--{key.replace('_', '-')}")
    return [{key: values[index % len(values)] for key, values in given.items()} for index in range(count)]


COMMANDS = (pulsars,)
