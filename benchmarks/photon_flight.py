"""Flight photons: phases beside PINT's, and a displaced RXTE orbit.

Usage: python benchmarks/photon_flight.py   (needs the outside data)
"""

import tempfile
import warnings
from pathlib import Path

import figures
import numpy as np
from astropy.io import fits

from odkit.api.photons import Photons

DATA = figures.SHARED / "data" / "photons"


def opened(name, **cuts):
    return Photons(DATA / name / "events.fits", DATA / name / "pulsar.par", list((DATA / name).glob("orbit*")), **cuts)


def beside_pint():
    for name in ("rxte-b1509", "nicer-sgr1830", "nicer-j0218", "nustar-b1937"):
        photons = opened(name, written_by="PINT")
        cycles = (photons.phases() - np.loadtxt(DATA / name / "pint_phases.txt") + 0.5) % 1 - 0.5
        ns = cycles / photons.model.frequency(photons.events.epoch) * 1e9
        found = {"photons": len(ns), "ns": np.abs(ns - ns.mean()).max()}
        if name != "nustar-b1937":  # whose phase zero is arbitrary
            found["mean_ns"] = ns.mean()
        figures.show(f"phases-{name}", **found)


def displaced_rxte(folder, kilometres=3000):
    source, whole = DATA / "rxte-b1509", opened("rxte-b1509")
    for name, rows in (("first", slice(whole.events.rows // 2)), ("second", slice(whole.events.rows // 2, None))):
        with fits.open(source / "events.fits") as parts:
            parts[1].data = parts[1].data[rows]
            parts.writeto(folder / f"{name}.fits")
    with fits.open(source / "orbit.fits") as parts:
        for axis, component in zip("XYZ", whole.model.direction(whole.events.epoch), strict=True):
            parts[1].data[axis] += 1e3 * kilometres * component
        parts.writeto(folder / "displaced.fits")
    template = Photons(folder / "first.fits", whole.model, source / "orbit.fits").template()
    for method in ("likelihood", "fourier"):
        (toa,) = (
            Photons(folder / "second.fits", whole.model, folder / "displaced.fits").toas(template, None, method).good
        )
        found = {"km": toa.delta_position_km, "sigma_km": toa.delta_position_sigma_km}
        figures.show(f"displaced-{method}", moved_km=kilometres, **found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    beside_pint()
    with tempfile.TemporaryDirectory() as scratch:
        displaced_rxte(Path(scratch))
