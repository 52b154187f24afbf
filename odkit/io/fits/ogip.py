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
from odkit.io.fits.time_keywords import TimeAxis, read_time_axis
from odkit.io.text import PathLike
from odkit.pulsars.par_values import parse_number

_LARGEST_KEYWORD = 1e11
_FARTHEST_S = 1e10  # three centuries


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
        self.part = part
        self._headers = (part.header, primary)
        self.name = str(part.name).upper()
        self.rows = int(part.header["NAXIS2"])
        self.columns = {str(column.name).upper(): column for column in part.columns}
        width = part.columns.dtype.itemsize
        if width > part.header["NAXIS1"]:
            cause = f"its columns claim {width:,} bytes a row, which is more than NAXIS1; copy the file again"
            raise InputError(cause, place=self.name)

    def __contains__(self, key: str) -> bool:
        return any(key in header for header in self._headers)

    def word(self, key: str, default: str = "") -> str:
        """A keyword's value as text, in capitals."""
        return next((str(header[key]).strip().upper() for header in self._headers if key in header), default)

    def number(self, key: str, default: Fraction | int = 0) -> Fraction:
        """The card's digits exactly; as one float, an MJDREF would be out by up to 0.3 µs."""
        for header in self._headers:
            if key in header:
                _, _, value_and_comment = header.cards[key].image.partition("=")
                text = value_and_comment.partition("/")[0].strip(" '")
                value = parse_number(text)
                if value is None or abs(value) > _LARGEST_KEYWORD:
                    raise InputError(f"{text[:40]!r} is not a usable number; correct the keyword", place=key)
                return value
        return Fraction(default)

    def values(self, column: str) -> Floats:
        return np.asarray(self.part.data[self.columns[column].name], dtype=float)

    def column_number(self, column: str) -> int:
        """The n of its TTYPEn."""
        return list(self.part.columns.names).index(self.columns[column].name) + 1

    def first_column(self, *names: str) -> str | None:
        """The first of these names that one of its columns has."""
        return next((name for name in names if name in self.columns), None)

    def time_axis(self, fallback: "FitsTable | None" = None) -> TimeAxis:
        """What its times mean. A table without an origin shares that of ``fallback``."""
        return read_time_axis(self, fallback)


def check_times(seconds: Floats, first_row: int = 0) -> Floats:
    """Give the times back, or refuse the first row whose time cannot be real."""
    if seconds.size and not -_FARTHEST_S < seconds.min() <= seconds.max() < _FARTHEST_S:
        row = first_row + int(np.argmin(np.abs(seconds) < _FARTHEST_S)) + 1
        raise InputError("the time is not a number, or is centuries away; remove that row", place=f"row {row}")
    return seconds
