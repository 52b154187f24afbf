"""The cache of compiled code: what is stale or damaged is compiled again, and what is whole is not."""

import gc
import runpy

import numba
import numpy as np
import pytest

from odkit.compiled import cache, cached, internals

DAMAGE = {
    "empty": lambda content, random: b"",
    "cut short": lambda content, random: content[: random.integers(1, len(content))],
    "zeroed": lambda content, random: bytes(len(content)),
    "one bit flipped": lambda content, random: flipped(content, random.integers(len(content))),
}


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.fixture
def triple_anew(tmp_path, monkeypatch):
    """Calls a kernel as a new process would. Gives its value at 2, and whether its code came from the disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "module.py").write_text("def triple(x):\n    return 3.0 * x\n")

    def call():
        cache.source_digest.cache_clear()
        gc.collect()
        module = runpy.run_path(str(tmp_path / "module.py"), run_name=__name__)  # a name that numba can import
        kernel = cached(module["triple"])
        return kernel(2.0), bool(kernel.stats.cache_hits)

    return call


@pytest.mark.parametrize(
    "line",
    [
        "from odkit.folder.inner import g",
        "from odkit.folder import inner",
        "from odkit.folder import (\n    other,\n    inner as renamed,\n)",
    ],
)
def test_a_kernel_is_stamped_with_its_callees_in_other_files(tmp_path, monkeypatch, line):
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "__init__.py").touch()
    (tmp_path / "outer.py").write_text("from odkit.middle import f\n")
    (tmp_path / "middle.py").write_text(line + "\n")
    digests = set()
    for body in ("g = 1\n", "g = 2\n"):
        (tmp_path / "folder" / "inner.py").write_text(body)
        digests.add(cache.source_digest.__wrapped__(tmp_path / "outer.py"))
    assert len(digests) == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_and_stored_again(triple_anew, tmp_path, suffix, damage):
    assert triple_anew() == (6.0, False)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes(), np.random.default_rng(0)))
    assert triple_anew() == (6.0, False)
    assert triple_anew() == (6.0, True)


def test_old_code_under_a_new_index_is_not_run(triple_anew, tmp_path):
    """As when a process is killed after it writes the index, and before it writes the code."""
    triple_anew()
    (file,) = tmp_path.rglob("*.nbc")
    old_code = file.read_bytes()
    (tmp_path / "module.py").write_text("def triple(x):\n    return 4.0 * x\n")
    assert triple_anew() == (8.0, False)
    file.write_bytes(old_code)
    assert triple_anew() == (8.0, False)


def test_a_full_disk_costs_only_the_compilation(triple_anew, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(internals.IndexDataCacheFile, "_open_for_write", full)
    assert triple_anew() == (6.0, False)
