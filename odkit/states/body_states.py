"""The states that say how far a body truly is from its ephemeris, and how far its GM is from the stated one."""

from odkit.states.block import Block, Mode, State

ERRORS_OF_A_BODY = 4
"""The three components of its offset, and then the fractional error of its GM."""


class BodyBlock(Block):
    """Constant errors of a body, which are the same for every spacecraft."""

    common = True


def offset_names(body: str) -> list[str]:
    """Name the states of a body's true position less that of its ephemeris, in ICRF axes."""
    return [f"{body}_offset_{axis}" for axis in "xyz"]


def gm_name(body: str) -> str:
    """Name the state of a body's true GM over its stated one, less one."""
    return f"{body}_gm_scale"


def error_names(body: str) -> list[str]:
    """Name all the states that a body can have."""
    return [*offset_names(body), gm_name(body)]


def offset_block(body: str, mode: Mode, sigmas_m: list[float], true_sigmas_m: list[float]) -> Block:
    """The block of a body's offset, from the filter's sigma and the truth's on each axis."""
    axes = zip(offset_names(body), sigmas_m, true_sigmas_m, strict=True)
    states = [State(name, "km", 1e3, mode, sigma, true_sigma) for name, sigma, true_sigma in axes]
    return BodyBlock(states, f"{body} ephemeris")


def gm_block(body: str, mode: Mode, sigma: float, true_sigma: float) -> Block:
    """The block of the fractional error of a body's GM."""
    return BodyBlock([State(gm_name(body), "", 1.0, mode, sigma, true_sigma)], f"{body} GM")
