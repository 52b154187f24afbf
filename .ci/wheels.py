"""Checks that pip can install the whole tree of dependencies from wheels, so with no compiler, on each platform.

It downloads every wheel, which takes minutes, so it is no part of ``.ci/run``. Run it when the dependencies change, as
``python .ci/wheels.py [PYTHON_VERSION]``.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

# pip takes older macOS tags by itself, but not older manylinux ones.
PLATFORMS = {
    "RHEL 8": [f"manylinux_2_{minor}_x86_64" for minor in range(28, 16, -1)] + ["manylinux2014_x86_64"],
    "Apple silicon": ["macosx_14_0_arm64"],
    "Windows": ["win_amd64"],
}

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
python = sys.argv[1] if len(sys.argv) > 1 else project["requires-python"].removeprefix(">=")
for name, tags in PLATFORMS.items():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--ignore-installed"]
        command += ["--only-binary=:all:", f"--python-version={python}", f"--target={folder}"]
        command += [f"--platform={tag}" for tag in tags]
        if subprocess.run([*command, *project["dependencies"]]).returncode:
            raise SystemExit(f"pyproject.toml: on {name} with Python {python}, a dependency has no wheel")
    print(f"{name}, Python {python}: all from wheels")
