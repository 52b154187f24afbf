"""Results on disk: the dataset as netCDF, and a run's estimates as CSV."""

import csv
import hashlib
import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odkit.errors import InputError
from odkit.io.stored.hdf5_heaps import has_whole_heaps
from odkit.io.tables.csv_cells import safe_cell

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
_SEAL = b"\nodkit sha256 "
_SEAL_BYTES = len(_SEAL) + 64
_TEXT_ATTRIBUTES = ("kind", "summary", "scenario")


def write_dataset(path: Path, dataset: "xr.Dataset") -> None:
    """Write netCDF, followed by its checksum.

    HDF5 can crash on a full disk, so the file is made in memory and then written in the ordinary way. Readers of HDF5
    ignore what follows its end, and writers drop it, so a file that another program has edited has no checksum.
    """
    image = io.BytesIO()
    dataset.to_netcdf(image, engine="h5netcdf")
    checksum = hashlib.sha256(image.getbuffer()).hexdigest()
    image.seek(0, io.SEEK_END)
    image.write(_SEAL + checksum.encode())
    path.write_bytes(image.getbuffer())


def result_file(path: Path) -> Path:
    return path / "result.nc" if path.is_dir() else path


def damaged(file: Path, cause: str) -> InputError:
    return InputError(f"is damaged ({cause}); restore it from a copy, or run its job again", file)


def _is_verified(file: Path) -> bool:
    """Whether a file has a checksum. Damage can hang or crash HDF5, so what can be found without it is refused here."""
    contents = file.read_bytes()
    seal = contents[-_SEAL_BYTES:]
    if not seal.startswith(_SEAL):
        if not has_whole_heaps(contents):
            raise damaged(file, "a part of it is missing or overwritten")
        return False
    checksum = hashlib.sha256(memoryview(contents)[:-_SEAL_BYTES]).hexdigest()
    if checksum.encode() != seal.removeprefix(_SEAL):
        raise damaged(file, "its contents do not match its checksum")
    return True


def read_result(path: Path) -> tuple["xr.Dataset", bool]:
    """The dataset, and whether a checksum shows it to be just as odkit wrote it."""
    import h5py
    import xarray as xr

    file = result_file(path)
    if not file.is_file():
        raise InputError("no such result; name a result.nc, or the folder that holds one", file)
    try:
        is_verified = _is_verified(file)
        if not is_verified:
            with h5py.File(file) as contents:  # h5netcdf would fail on these half open, and print a traceback
                dict(contents.attrs)
        dataset = xr.load_dataset(file, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except InputError:
        raise
    except PermissionError:
        raise InputError("cannot be read; give yourself permission", file) from None
    except (OSError, ValueError, LookupError, RuntimeError, TypeError, AttributeError, OverflowError, MemoryError):
        raise InputError("is not a netCDF file, or is damaged; name a result.nc that odkit wrote", file) from None
    version = dataset.attrs.get("format")
    version = int(version) if isinstance(version, int | np.integer) else 0
    if version > FORMAT:
        raise InputError(f"has result format {version}, and this odkit reads {FORMAT}; upgrade odkit", file)
    has_texts = all(isinstance(dataset.attrs.get(name), str) for name in _TEXT_ATTRIBUTES)
    if not (has_texts and version == FORMAT):
        raise InputError("is not an odkit result, or is damaged; name a result.nc that odkit wrote", file)
    return dataset, is_verified


def cell(value: object) -> object:
    """Make a value fit for a CSV cell: text is made safe, and NaN is left blank."""
    if isinstance(value, str):
        return safe_cell(value)
    is_nan = value != value
    return "" if is_nan else value


def _state_columns(dataset: "xr.Dataset", prefix: str) -> dict[str, np.ndarray]:
    """Give a column for each state's estimate, and then one for each sigma, under names that end in the unit."""
    names_and_units = zip(dataset.state.values, dataset.unit.values, strict=True)
    labels = [f"{name}_{unit}" if unit else name for name, unit in names_and_units]
    sigma_labels = [f"sigma_{label}" for label in labels]
    estimates = dict(zip(labels, dataset[f"{prefix}estimate"].values.T, strict=True))
    sigmas = dict(zip(sigma_labels, dataset[f"{prefix}sigma"].values.T, strict=True))
    return estimates | sigmas


def _present(dataset: "xr.Dataset", prefix: str, *names: str) -> dict[str, np.ndarray]:
    return {name: dataset[prefix + name].values for name in names if prefix + name in dataset.variables}


def _place_columns(dataset: "xr.Dataset", prefix: str) -> dict[str, np.ndarray]:
    """Give the columns of a vehicle on a surface: its place, and its sigmas to the east, to the north and up."""
    columns = _present(dataset, prefix, "latitude_deg", "longitude_deg", "height_m")
    if columns:
        fixed = zip(dataset.body_axis.values, dataset[f"{prefix}surface_position_km"].values.T, strict=True)
        local = zip(dataset.local_axis.values, dataset[f"{prefix}local_sigma_km"].values.T, strict=True)
        columns |= {f"surface_{axis}_km": values for axis, values in fixed}
        columns |= {f"sigma_{axis}_km": values for axis, values in local}
    return columns


def _cells(values: np.ndarray) -> list[object]:
    plain = values.dtype.kind in "iuf" and not np.isnan(values).any()
    return list(values.tolist() if plain else map(cell, values.tolist()))


def write_columns(path: Path, columns: dict[str, np.ndarray]) -> None:
    """Numbers keep every digit, and a figure that does not exist is left blank."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, columns))
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def write_estimates(path: Path, dataset: "xr.Dataset") -> None:
    """One row a measurement."""
    columns = _present(dataset, "", "time", "pulsar", "accepted", "residual_s", "residual_sigma_s")
    if "accepted" in columns:
        columns["accepted"] = columns["accepted"].astype(int)
    columns |= _state_columns(dataset, "")
    columns |= _present(dataset, "", "seconds", "status", "position_error_km", "velocity_error_km_s")
    if "pulsar" in dataset.variables and (dataset.pulsar.values == "").any():
        columns |= _present(dataset, "", "channel", "residual", "residual_sigma", "residual_unit")
    write_columns(path, columns | _place_columns(dataset, ""))


def write_trajectory(path: Path, dataset: "xr.Dataset") -> None:
    """One row a grid point."""
    figures = "position_sigma_km", "velocity_sigma_km_s", "position_error_km", "velocity_error_km_s"
    columns = _present(dataset, "grid_", "time", "seconds") | _state_columns(dataset, "trajectory_")
    columns |= _present(dataset, "trajectory_", *figures)
    own = {"center": dataset.attrs["center"], "axes": "icrf"}
    shown = {name: dataset.attrs.get(f"output_{name}", value) for name, value in own.items()}
    if shown != own:
        columns |= {name: np.full(dataset.sizes["grid"], value) for name, value in shown.items()}
    write_columns(path, columns | _place_columns(dataset, "trajectory_"))
