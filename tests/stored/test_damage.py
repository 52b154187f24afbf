"""Stored files under seeded damage. Each is rebuilt, or refused in one line that names it, and is left as it was."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import odkit
from odkit.io.stored.results import write_dataset
from odkit.parallel.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
STORED = Path(__file__).with_name("format-1")
MORE = int(os.environ.get("ODKIT_MORE_DRAWS", "1"))
WRONG_VALUES = [None, "x", [], {}, [[1]], True, -1, 1e300, float("inf"), float("nan")]
DROP = object()


def broken(contents, rng):
    """The bytes cut short, with one bit changed, or with a stretch of zeros as a crash leaves."""
    place = int(rng.integers(len(contents)))
    way = rng.integers(3)
    if way == 0:
        return contents[:place]
    if way == 1:
        return contents[:place] + bytes([contents[place] ^ 1 << int(rng.integers(8))]) + contents[place + 1 :]
    return (contents[:place] + bytes(512) + contents[place + 512 :])[: len(contents)]


def edited(values, rng):
    """A copy of parsed JSON, in which one part at any depth is missing or is something else."""
    values = json.loads(json.dumps(values))
    inner = values
    while True:
        keys = list(inner) if isinstance(inner, dict) else range(len(inner))
        key = keys[rng.integers(len(keys))]
        if not (isinstance(inner[key], dict | list) and inner[key] and rng.random() < 0.8):
            break
        inner = inner[key]
    wrong = [*WRONG_VALUES, DROP, DROP][rng.integers(len(WRONG_VALUES) + 2)]
    if wrong is DROP:
        del inner[key]
    else:
        inner[key] = wrong
    return values


def opened_or_none(opener, file):
    before = file.read_bytes()
    try:
        return opener(file)
    except odkit.InputError as error:
        assert file.name in str(error) and "\n" not in str(error)
        return None
    finally:
        assert file.read_bytes() == before


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A file of each kind."""
    folder = tmp_path_factory.mktemp("results")
    found = {kind: odkit.open_result(STORED / f"{kind}.nc") for kind in ("montecarlo", "lincov", "sweep", "tune")}
    found["run"] = odkit.run(odkit.load("benchmark-leo").replace({"duration_s": 3000}))
    found["compare"] = odkit.compare([found["run"], found["lincov"]])
    found["coldstart-montecarlo"] = odkit.montecarlo("coldstart-cislunar", 1, workers=1, progress=False)
    for kind, result in found.items():
        write_dataset(folder / f"{kind}.nc", result.dataset)
    return {kind: folder / f"{kind}.nc" for kind in found}


def test_a_result_whose_bytes_have_changed_is_refused(results, tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "result.nc"
    for source in results.values():
        whole = source.read_bytes()
        for contents in (b"", *(broken(whole, rng) for _ in range(10 * MORE))):
            file.write_bytes(contents)
            if (result := opened_or_none(odkit.open_result, file)) is not None:  # zeros over zeros, or in the checksum
                assert result.dataset.identical(odkit.open_result(source).dataset)


def test_a_result_with_a_part_missing_or_misshapen_is_refused_or_still_works(results, tmp_path):
    rng, file, refused = np.random.default_rng(1), tmp_path / "result.nc", 0
    for way, (kind, source) in enumerate([*results.items()] * MORE):
        whole = odkit.open_result(source)
        dataset = whole.dataset.copy()
        if way % 3 == 0:
            dataset.attrs["summary"] = json.dumps(edited(whole.summary, rng))
        elif way % 3 == 1:
            dataset = dataset.drop_vars(str(rng.choice(list(dataset.variables))))
        else:
            del dataset.attrs[str(rng.choice(list(dataset.attrs)))]
        dataset.to_netcdf(file, engine="h5netcdf")
        result = opened_or_none(odkit.open_result, file)
        refused += result is None
        if result is not None:
            result.save(tmp_path / "again")
            assert kind not in ("run", "montecarlo", "lincov") or repr(odkit.compare([whole, result]))
            assert kind != "run" or result.at(0.0).position_sigma_km > 0
    assert refused


@pytest.mark.parametrize("summary", ["{", "[]", "null", '{"kind": "run"}', 7])
def test_each_reader_of_results_refuses_a_summary_of_the_wrong_shape(results, tmp_path, summary):
    shutil.copy(results["sweep"], tmp_path / "result.nc")
    with h5py.File(tmp_path / "result.nc", "r+") as contents:
        contents.attrs["summary"] = summary
    for read in (
        odkit.open_result,
        lambda path: odkit.compare([path, path]),
        lambda path: odkit.run("geo", resume=path),
    ):
        with pytest.raises(odkit.InputError, match=r"result\.nc: .*damaged"):
            read(tmp_path)


def test_zeros_among_the_text_of_a_result_with_no_checksum_are_refused(tmp_path):
    """HDF5 itself would never return."""
    contents = bytearray((STORED / "run.nc").read_bytes())
    first_object = contents.index(b"GCOL") + 16
    contents[first_object : first_object + 512] = bytes(512)
    (tmp_path / "result.nc").write_bytes(contents)
    with pytest.raises(odkit.InputError, match="is damaged"):
        odkit.open_result(tmp_path)


def test_a_result_that_another_program_has_added_to_still_opens(results, tmp_path):
    shutil.copy(results["sweep"], file := tmp_path / "result.nc")
    with h5py.File(file, "r+") as contents:
        contents.attrs["note"] = 1
    assert odkit.open_result(file).dataset.attrs["note"] == 1


def test_a_damaged_checkpoint_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setattr(Checkpoint, "clear", lambda self: None)
    monkeypatch.setattr("odkit.studies.montecarlo.chunk_size", lambda mission, trials: 4)
    monkeypatch.setattr("odkit.report.result.Result.save", lambda self, folder: None)
    scenario = odkit.load("benchmark-leo").replace({"duration_s": 1800})

    def finished():
        return odkit.montecarlo(scenario, 8, workers=1, progress=False, out=tmp_path).dataset

    expected, rng = finished(), np.random.default_rng(2)
    files = sorted((tmp_path / "chunks").iterdir())
    for file in files * 6 * MORE:
        file.write_bytes(broken(file.read_bytes(), rng))
        assert finished().equals(expected)
    with np.load(files[0]) as stored:
        np.savez(files[0], **{name: values for name, values in dict(stored).items() if name != "trial_error"})
    assert finished().equals(expected)
    shutil.copy(files[0], files[1])
    files[2].unlink()
    assert finished().equals(expected)


@pytest.mark.parametrize("name", ["navigator.json", "navigator-tracked.json"])
def test_a_damaged_navigator_is_refused_or_is_as_it_was(name, tmp_path):
    rng, file = np.random.default_rng(3), tmp_path / name
    whole = odkit.Navigator.open(STORED / name)
    whole.save(file)
    contents, values = file.read_bytes(), json.loads(file.read_text())
    for draw in range(80 * MORE):
        file.write_bytes(broken(contents, rng) if draw % 2 else json.dumps(edited(values, rng)).encode())
        navigator = opened_or_none(odkit.Navigator.open, file)
        if navigator is not None and json.loads(file.read_bytes())["scenario"] == values["scenario"]:
            assert repr(navigator) == repr(whole)


@pytest.mark.parametrize("name", ["navigator.json", "navigator-tracked.json"])
def test_a_damaged_navigator_with_no_checksum_is_refused_or_still_predicts(name, tmp_path):
    rng, file = np.random.default_rng(4), tmp_path / name
    values = json.loads((STORED / name).read_text())
    for _ in range(25 * MORE):
        file.write_text(json.dumps(edited(values, rng)))
        if (navigator := opened_or_none(odkit.Navigator.open, file)) is not None:
            assert np.isfinite(navigator.predict(navigator.time).state).all()


@pytest.mark.parametrize(
    "edit",
    [
        lambda values: values["rows"][1].__setitem__(1, 1e300),
        lambda values: values["now"].update(measured=float("inf")),
        lambda values: values["earlier"].update(measured=1e300),
        lambda values: values["earlier"]["memory"].update({"bank trial": []}),
        lambda values: values["earlier"]["state"][0].__setitem__(0, None),
        lambda values: values["earlier"]["state"][0].__setitem__(0, float("nan")),
        lambda values: values["now"]["state"][0].__setitem__(0, float("nan")),
    ],
)
def test_impossible_numbers_in_a_navigator_with_no_checksum_are_refused(edit, tmp_path):
    edit(values := json.loads((STORED / "navigator.json").read_text()))
    (file := tmp_path / "state.json").write_text(json.dumps(values))
    with pytest.raises(odkit.InputError, match="is damaged"):
        odkit.Navigator.open(file)


def test_a_newer_navigator_says_to_upgrade(tmp_path):
    (file := tmp_path / "state.json").write_text('{"kind": "navigator", "format": 4}')
    with pytest.raises(odkit.InputError, match="upgrade odkit"):
        odkit.Navigator.open(file)
