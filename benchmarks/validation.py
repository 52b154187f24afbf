"""Measures the figures of docs/validation.md, stores them in docs/figures, and writes the page.

python benchmarks/validation.py [PART ...], or make validation PARTS="PART ..."

A part is ``accuracy``, ``speed``, one benchmark of either, ``tests``, or a file or folder under tests/. The part
``page`` measures nothing. With no part, all is measured. Speed needs an idle machine.
"""

import datetime
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import figures
import psutil
from figures import FOLDER, ROOT, SHARED

# Each part's command, in benchmarks/.
ACCURACY = {
    "estimators": "photon_estimators.py manual",
    "causal": "causal.py manual",
    "flight-photons": "photon_flight.py",
    "nustar": "photon_faint.py nustar",
    "earth-radio": "earth_radio.py",
    "sextant": "sextant.py",
    "ephemeris-age": "ephemeris_age.py",
    "orekit": "dynamics_against_orekit.py",
    "mars-tracking": "mars_tracking.py",
    "large-errors": "large_errors.py --manual",
    "wide-prior": "wide_prior.py",
    "guidance": "guidance.py",
    "recovery": "faults.py --manual",
    "cold-start": "coldstart.py",
    "tuning": "tuning.py",
    "whiteness": "whiteness.py",
}
SPEED = {
    "trials": "headline.py",
    "trades": "trades.py",
    "workers": "trades.py workers",
    "start-up": "commands.py start_up",
    "guided-speed": "guided_speed.py",
    "real-forces": "real_forces.py",
    "photon-speed": "photon_speed.py speed",
    "fault-cost": "faults.py --cost --trials 1024 --flights benchmark-leo",
}
NEED_OUTSIDE_CASES = {"flight-photons", "nustar", "earth-radio", "cold-start"}
NEED_OUTSIDE_CASES |= {"start-up", "guided-speed", "real-forces", "photon-speed"}
GROUPS = {"accuracy": ["tests", *ACCURACY], "speed": list(SPEED), "page": []}
BUSY_CORES = 0.3  # of other work, over which the page says that a time was taken on a busy machine


def machine():
    """The processor, its number of cores, the system and the Python."""
    description = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", description.read_text()) if description.exists() else None
    processor = model[1] if model else platform.machine()
    python = ".".join(platform.python_version_tuple()[:2])
    return f"{os.cpu_count()} cores ({processor}), and runs {platform.system()} and Python {python}"


def is_busy():
    return psutil.cpu_percent(interval=1.0) / 100 * os.cpu_count() > BUSY_CORES


def reported_by(arguments):
    """Run Python with some arguments, and return the figures that it reports. If it fails, so does this."""
    with tempfile.TemporaryDirectory() as folder:
        lines = Path(folder) / "figures.jsonl"
        lines.touch()
        environment = os.environ | {figures.VARIABLE: str(lines), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        if subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment).returncode:
            raise SystemExit(f"{' '.join(arguments)} failed, so its figures were not stored")
        return [json.loads(line) for line in lines.read_text(encoding="utf-8").splitlines()]


def store(path, header, found):
    """Write a file with a line for each figure, so that a diff shows which have moved."""
    head = "".join(f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in header.items())
    body = ",\n".join(f"  {json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found))
    path.write_text(f'{{\n{head} "figures": {{\n{body}\n }}\n}}\n', encoding="utf-8")


def measure_tests(paths):
    """Store the figures of the tests under some paths, in a file for each file of tests."""
    by_file = {}
    for line in reported_by(["-m", "pytest", "-q", *paths]):
        source, test = line["test"].split("::", 1)
        by_file.setdefault(source, {})[line["name"]] = {"test": test, "values": line["values"]}
    for source, found in by_file.items():
        path = FOLDER / Path(source.replace("/", ".")).with_suffix(".json")
        if path.exists() and not SHARED.is_dir():  # some tests were skipped, and keep their figures
            found = figures.read(path)["figures"] | found
        store(path, {"source": source}, found)


def measure_benchmark(part):
    if part in NEED_OUTSIDE_CASES and not SHARED.is_dir():
        print(f"{part} needs the outside cases, so it keeps its stored figures")
        return
    script, *arguments = (ACCURACY | SPEED)[part].split()
    source = f"benchmarks/{script}"
    began_busy = part in SPEED and is_busy()
    found = {line["name"]: {"values": line["values"]} for line in reported_by([source, *arguments])}
    header = {"source": source, "part": part, "date": datetime.date.today().isoformat()}
    if part in SPEED:
        header |= {"machine": machine(), "busy": began_busy or is_busy()}
    store(FOLDER / f"{'speed' if part in SPEED else 'accuracy'}.{part}.json", header, found)


def main(names):
    parts = [part for name in names for part in GROUPS.get(name, [name])]
    tests = [part for part in parts if Path(part).parts[0] == "tests" and (ROOT / part).exists()]
    benchmarks = [part for part in parts if part not in tests]
    for part in benchmarks:
        if part not in ACCURACY | SPEED:
            raise SystemExit(f"{part} is no part; choose from {', '.join([*GROUPS, 'tests', *ACCURACY, *SPEED])}")
    if tests:
        measure_tests(tests)
    for part in benchmarks:
        began = time.perf_counter()
        measure_benchmark(part)
        print(f"{part} took {time.perf_counter() - began:.0f} s", flush=True)
    raise SystemExit(subprocess.run([sys.executable, ROOT / "docs" / "write_validation.py"]).returncode)


if __name__ == "__main__":
    main(sys.argv[1:] or ["accuracy", "speed"])
