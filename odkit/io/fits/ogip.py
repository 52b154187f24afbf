"""What OGIP event and orbit files share: opening them, and reading their keywords and columns."""

import contextlib
import warnings
import zlib
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.fits.sizes import check_sizes
from odkit.io.fits.time_keywords import TimeAxis, read_clock
from odkit.io.text import PathLike
from odkit.pulsars.par_values import parse_number

_LONGEST_S = 1e11


@contextlib.contextmanager
def reading_fits(path: PathLike) -> Iterator[None]:
    """Report whatever a damaged file provokes as an input error."""
    from astropy.io.fits import VerifyError

    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.file or path, error.place) from None
    except FileNotFoundError:
        raise InputError("no such file; check the path", path) from None
    # astropy raises all of these for faults in a header.
    except (
        OSError,
        EOFError,
        zlib.error,
        VerifyError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        AssertionError,
        ArithmeticError,
        MemoryError,
    ) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0][:100]
        raise InputError(f"cannot be read as FITS ({reason}); name a whole FITS file, plain or gzipped", path) from None


@contextlib.contextmanager
def open_tables(path: PathLike) -> Iterator[list["FitsTable"]]:
    """The binary tables of a FITS file, whose data are read only when asked for."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    # astropy gets an open file, because it would download a name that looks like a URL.
    with reading_fits(path), warnings.catch_warnings(), open(path, "rb") as file:  # noqa: PTH123
        warnings.simplefilter("ignore", AstropyWarning)
        check_sizes(file)
        with fits.open(file, memmap=False) as parts:
            yield [FitsTable(part, parts[0].header) for part in parts if isinstance(part, fits.BinTableHDU)]


class FitsTable:
    """A binary table. A keyword that it lacks is looked up in the primary header."""

    def __init__(self, part: Any, primary: Any) -> None:
        self.part, self._headers = part, (part.header, primary)
        self.name, self.rows = str(part.name).upper(), int(part.header["NAXIS2"])
        self.columns = {str(column.name).upper(): column for column in part.columns}
        if (width := part.columns.dtype.itemsize) > part.header["NAXIS1"]:
            cause = f"its columns claim {width:,} bytes a row, which is more than NAXIS1; copy the file again"
            raise InputError(cause, place=self.name)

    def __contains__(self, key: str) -> bool:
        return any(key in header for header in self._headers)

    def word(self, key: str, default: str = "") -> str:
        return next((str(header[key]).strip().upper() for header in self._headers if key in header), default)

    def number(self, key: str, default: Fraction | int = 0) -> Fraction:
        """The card's digits exactly; as one float, an MJDREF would be out by up to 0.3 µs."""
        for header in self._headers:
            if key in header:
                text = header.cards[key].image.partition("=")[2].partition("/")[0].strip(" '")
                if (value := parse_number(text)) is None or abs(value) > _LONGEST_S:
                    raise InputError(f"{text[:40]!r} is not a usable number; correct the keyword", place=key)
                return value
        return Fraction(default)

    def values(self, column: str) -> Floats:
        return np.asarray(self.part.data[self.columns[column].name], dtype=float)

    def column_number(self, column: str) -> int:
        """The n of its TTYPEn."""
        return list(self.part.columns.names).index(self.columns[column].name) + 1

    def clock(self, fallback: "FitsTable | None" = None) -> TimeAxis:
        """What its times mean. A table without an origin shares that of ``fallback``."""
        return read_clock(self, fallback)


def check_times(seconds: Floats, first_row: int = 0) -> Floats:
    if seconds.size and not -_LONGEST_S / 10 < seconds.min() <= seconds.max() < _LONGEST_S / 10:
        row = first_row + int(np.argmin(np.abs(seconds) < _LONGEST_S / 10)) + 1
        raise InputError("the time is not a number, or is centuries away; remove that row", place=f"row {row}")
    return seconds
