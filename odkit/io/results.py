"""Results on disk: the dataset as netCDF, and a run's estimates as CSV."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odkit.errors import InputError
from odkit.io.csv_cells import safe_cell

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1


def write_dataset(path: Path, dataset: "xr.Dataset") -> None:
    """HDF5 can crash on a full disk, so the file is made in memory and then written in the ordinary way."""
    image = io.BytesIO()
    dataset.to_netcdf(image, engine="h5netcdf")
    path.write_bytes(image.getbuffer())


def read_dataset(path: Path) -> "xr.Dataset":
    import xarray as xr

    file = path / "result.nc" if path.is_dir() else path
    if not file.is_file():
        raise InputError("no such result; name a result.nc, or the folder that holds one", file)
    try:
        dataset = xr.load_dataset(file, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError("is not a netCDF file, or is damaged; name a result.nc that odkit wrote", file) from None
    if not {"format", "kind", "summary", "scenario"} <= set(dataset.attrs):
        raise InputError("is not an odkit result; name a result.nc that odkit wrote", file)
    if dataset.attrs["format"] != FORMAT:
        raise InputError(
            f"has result format {dataset.attrs['format']}, and this odkit reads {FORMAT}; upgrade odkit", file
        )
    return dataset


def cell(value: object) -> object:
    return safe_cell(value) if isinstance(value, str) else "" if value != value else value


def _state_columns(dataset: "xr.Dataset", prefix: str) -> dict[str, np.ndarray]:
    labels = [
        f"{name}_{unit}" if unit else name for name, unit in zip(dataset.state.values, dataset.unit.values, strict=True)
    ]
    columns = dict(zip(labels, dataset[f"{prefix}estimate"].values.T, strict=True))
    return columns | {
        f"sigma_{label}": values for label, values in zip(labels, dataset[f"{prefix}sigma"].values.T, strict=True)
    }


def _present(dataset: "xr.Dataset", prefix: str, *names: str) -> dict[str, np.ndarray]:
    return {name: dataset[prefix + name].values for name in names if prefix + name in dataset.variables}


def _cells(values: np.ndarray) -> list[object]:
    plain = values.dtype.kind in "iuf" and not np.isnan(values).any()
    return list(values.tolist() if plain else map(cell, values.tolist()))


def _write_columns(path: Path, columns: dict[str, np.ndarray]) -> None:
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
    columns |= _state_columns(dataset, "") | _present(
        dataset, "", "seconds", "status", "position_error_km", "velocity_error_km_s"
    )
    if "pulsar" in dataset.variables and (dataset.pulsar.values == "").any():
        columns |= _present(dataset, "", "channel", "residual", "residual_sigma", "residual_unit")
    _write_columns(path, columns)


def write_trajectory(path: Path, dataset: "xr.Dataset") -> None:
    """One row a grid point."""
    figures = "position_sigma_km", "velocity_sigma_km_s", "position_error_km", "velocity_error_km_s"
    columns = _present(dataset, "grid_", "time", "seconds") | _state_columns(dataset, "trajectory_")
    columns |= _present(dataset, "trajectory_", *figures)
    own = {"center": dataset.attrs["center"], "axes": "icrf"}
    if (shown := {name: dataset.attrs.get(f"output_{name}", value) for name, value in own.items()}) != own:
        columns |= {name: np.full(dataset.sizes["grid"], value) for name, value in shown.items()}
    _write_columns(path, columns)
