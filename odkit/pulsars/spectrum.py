"""The shape of a pulsar's X-ray spectrum, which carries its count rates from one band or detector to another."""

from typing import Annotated, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from odkit.compiled import Floats
from odkit.tables.base import NonNegative, Number, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

Energy = Annotated[Positive, Field(ge=0.03, le=1000)]  # keV
Index = Annotated[Number, Field(ge=-3, le=10)]

# Morrison and McCammon 1983, Table 2: up to each energy in keV, σE³ = c0 + c1·E + c2·E², in 10⁻²⁴ cm² an atom.
_ABSORPTION = np.array(
    [
        [0.100, 17.3, 608.1, -2150.0],
        [0.284, 34.6, 267.9, -476.1],
        [0.400, 78.1, 18.8, 4.3],
        [0.532, 71.4, 66.8, -51.4],
        [0.707, 95.5, 145.8, -61.1],
        [0.867, 308.9, -380.6, 294.0],
        [1.303, 120.6, 169.3, -47.7],
        [1.840, 141.3, 146.8, -31.5],
        [2.471, 202.7, 104.7, -17.0],
        [3.210, 342.7, 18.7, 0.0],
        [4.038, 352.2, 18.7, 0.0],
        [7.111, 433.9, -2.4, 0.75],
        [8.331, 629.0, 30.9, 0.0],
        [np.inf, 701.2, 25.2, 0.0],
    ]
)


class Spectrum(Table):
    """The shape of a pulsar's X-ray spectrum.

    It is an absorbed power law or black body, so give one of `photon_index` and `temperature_kev`. Only its shape
    matters, since the count rates set its level.
    """

    model_config = ConfigDict(frozen=True)

    band_kev: Annotated[list[Energy], Field(min_length=2, max_length=2)] = Field(
        description="The lowest and highest energies between which NICER counts this pulsar's rates.",
        json_schema_extra=side_effects(
            "It is also the band that the detector keeps for this pulsar, unless `detector.band_kev` is given or the"
            " detector's curve does not span it."
        ),
    )
    photon_index: Index | None = Field(
        None, description="The photon index of a power law.", json_schema_extra=NO_SIDE_EFFECTS
    )
    temperature_kev: Annotated[Positive, Field(ge=0.02, le=100)] | None = Field(
        None, description="The temperature of a black body.", json_schema_extra=NO_SIDE_EFFECTS
    )
    steady_index: Index | None = Field(
        None,
        description="The photon index of the source's unpulsed light, if that differs, as for a nebula.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    hydrogen_1e22: Annotated[NonNegative, Field(le=100)] = Field(
        0.0, description="The absorbing column of hydrogen, in 10²² atoms/cm².", json_schema_extra=NO_SIDE_EFFECTS
    )

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        if (self.photon_index is None) == (self.temperature_kev is None):
            raise ValueError("give one of photon_index and temperature_kev")
        if not self.band_kev[0] < self.band_kev[1]:
            raise ValueError("give band_kev as the lower energy and then the higher")
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def photons(self, kev: Floats, steady: bool = False) -> Floats:
        """Photons a keV, but for a constant. With ``steady`` they are those of the unpulsed light."""
        _, c0, c1, c2 = _ABSORPTION[np.searchsorted(_ABSORPTION[:, 0], kev)].T
        cross_section = (c0 + c1 * kev + c2 * kev**2) / kev**3
        passed = np.exp(-0.01 * self.hydrogen_1e22 * cross_section)  # 10²² atoms of 10⁻²⁴ cm²
        index = self.steady_index if steady and self.steady_index is not None else self.photon_index
        if index is not None:
            return passed * kev**-index
        assert self.temperature_kev is not None
        return passed * kev**2 / np.expm1(np.minimum(kev / self.temperature_kev, 700.0))
