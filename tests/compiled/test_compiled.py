import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.extending import overload

import odkit
from odkit.compiled.lanes import scratch


@pytest.mark.parametrize("shape", [(1,), (3, 5)])
def test_scratch_memory_is_aligned(shape):
    memory = scratch(*shape)
    assert memory.ctypes.data % 64 == 0
    assert np.array_equal(memory, np.zeros((*shape, 8)))


def test_help_loads_no_numerical_library():
    code = "import sys, odkit.cli.main as m; m.build_app(); print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_loads():
    assert all(getattr(odkit, name) is not None for name in odkit.__all__)


def test_fresh_code_and_cached_code_give_the_same_bits(tmp_path):
    """A worker that compiles for itself must agree with one that loads the cache."""
    code = "import odkit; print(odkit.run('benchmark-leo').estimate.values[-1].tobytes().hex())"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2))
    assert fresh == cached
    assert any(tmp_path.rglob("*.nbc"))


def test_a_disabled_compiler_is_refused_in_one_line():
    command = [sys.executable, "-m", "odkit", "check", "geo"]
    ended = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert ended.returncode == 2
    assert ended.stderr == "error: NUMBA_DISABLE_JIT: odkit cannot run without numba's compiler; unset this variable\n"


@pytest.mark.parametrize("was_enabled", [True, False])
def test_a_compilation_pauses_the_garbage_collector_and_leaves_it_as_it_was_even_if_it_fails(was_enabled):
    during = []

    def look():
        raise NotImplementedError

    @overload(look)
    def _():
        during.append(gc.isenabled())

    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            numba.njit(lambda: look())()
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
    assert set(during) == {False}
