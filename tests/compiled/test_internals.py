"""numba's and llvmlite's private names are used in one module, and each of them still does its job."""

import ast
import re
import runpy
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import odkit
from odkit.compiled import bare_kernel, cached, formula, internals, resolved, routine
from odkit.compiled.lanes import WIDTH, as_lanes, as_rows, between, lane, load, store
from odkit.compiled.unrolling import unrolled

PACKAGE = Path(odkit.__file__).parent
PUBLIC_MODULES = {"numba", "numba.extending", "numba.types", "llvmlite", "llvmlite.ir"}
PUBLIC_NAMES = {
    "numba": {"njit", "objmode", "types", "extending", "typeof", "config", "float64", "boolean"},
    "llvmlite": {"ir"},
}
PRIVATE_ATTRIBUTES = {"overloads", "library", "fndesc", "py_func", "opname", "operands", "pointee", "alignstack"}
PRIVATE_OPTIONS = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"}


def is_private(module, name):
    if module.split(".")[0] not in PUBLIC_NAMES:
        return False
    return module not in PUBLIC_MODULES or name.startswith("_") or name not in PUBLIC_NAMES.get(module, {name})


def private_uses(source):
    """List the private names of numba and llvmlite that some source text uses."""
    is_low_level = re.search(r"^\s*(from|import) (numba|llvmlite)", source, re.MULTILINE)
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            ours = [alias.name for alias in node.names if alias.name.split(".")[0] in PUBLIC_NAMES]
            found += [name for name in ours if name not in PUBLIC_MODULES]
        elif isinstance(node, ast.ImportFrom):
            found += [alias.name for alias in node.names if is_private(node.module or "", alias.name)]
        elif isinstance(node, ast.keyword) and node.arg in PRIVATE_OPTIONS:
            found.append(node.arg)
        elif isinstance(node, ast.Constant) and node.value in PRIVATE_OPTIONS | PRIVATE_ATTRIBUTES - {"library"}:
            found.append(node.value)
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            is_hidden = re.fullmatch("_[a-z].*", node.attr) and owner != "self"
            if node.attr in PRIVATE_ATTRIBUTES or (is_private(owner, node.attr) and owner in PUBLIC_NAMES):
                found.append(node.attr)
            elif is_low_level and (owner == "context" or is_hidden):
                found.append(f"{owner}.{node.attr}")
    return found


@pytest.mark.parametrize(
    "source",
    [
        "from numba.core import cgutils",
        "from numba import core",
        "import numba.np.arrayobj",
        "from llvmlite import binding",
        "from numba.extending import _Intrinsic",
        "numba.core.config",
        "kernel.overloads",
        "numba.njit(f, _nrt=False)",
        "options = {'no_cpython_wrapper': True}",
        "import numba\nkernel._cache",
        "import numba\ncontext.make_array(kind)",
    ],
)
def test_the_search_finds_each_kind_of_private_name(source):
    assert private_uses(source)


def test_only_one_module_uses_private_names():
    users = {
        path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py") if private_uses(path.read_text("utf-8"))
    }
    assert users == {"compiled/internals.py"}


def overrides():
    """Every method of numba's that a class of the module replaces."""
    classes = [value for value in vars(internals).values() if isinstance(value, type)]
    ours = [own for own in classes if own.__module__ == internals.__name__]
    derived = [own for own in ours if any(base.__module__.startswith("numba") for base in own.__mro__)]
    return [(own, name) for own in derived for name, value in vars(own).items() if callable(value) and name[:2] != "__"]


def test_numba_calls_every_method_that_is_overridden(tmp_path, monkeypatch):
    """One that it had renamed would be passed over in silence."""
    called = set()

    def spy_on(owner, name):
        method = getattr(owner, name)

        def spy(*arguments):
            called.add((owner, name))
            return method(*arguments)

        monkeypatch.setattr(owner, name, spy)

    for owner, name in overrides():
        spy_on(owner, name)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "module.py").write_text("def triple(x):\n    return 3.0 * x\n")
    for _ in range(2):  # the second comes from the disk
        module = runpy.run_path(str(tmp_path / "module.py"), run_name=__name__)
        assert cached(module["triple"], allocates=False)(2.0) == 6.0
    last_lane = routine(lambda lanes: lane(lanes[len(lanes) - 1], WIDTH - 1))
    assert numba.njit(lambda array: last_lane(as_lanes(array)))(np.arange(16.0).reshape(2, WIDTH)) == 15.0
    assert len(overrides()) == 14
    assert called == set(overrides())


def test_every_flag_that_is_set_is_one_of_numbas():
    flags = internals._linking_flags(inline=True)
    names = {"no_compile", "no_cpython_wrapper", "no_cfunc_wrapper", "nrt", "error_model", "forceinline"}
    assert {name for name in flags.options if flags.is_set(name)} == names


def linked_result(inline):
    result = internals.LinkedCode(lambda a, b: a / b, (numba.float64, numba.float64), inline)._result
    with global_compiler_lock:
        result.library.finalize()  # as its first caller would
    return result


def test_linked_code_has_no_wrappers_and_is_neither_optimised_nor_assembled():
    result = linked_result(inline=False)
    text = result.library.get_llvm_str()
    assert result.entry_point is None
    assert text.count("define ") == 1
    assert text.count("\n  br ") > 0  # the first optimisation joins its blocks
    assert "ZeroDivision" not in text
    assert result.library.get_pointer_to_function(result.fndesc.llvm_func_name) == 0


@pytest.mark.parametrize("inline", [False, True])
def test_only_a_formula_must_be_inlined(inline):
    assert ("alwaysinline" in linked_result(inline).library.get_llvm_str()) == inline


@pytest.mark.parametrize("decorator", [routine, formula])
def test_linked_code_divides_by_zero_as_numpy_does(decorator):
    inverse = decorator(lambda value: 1.0 / value)
    assert numba.njit(lambda value: inverse(value))(0.0) == np.inf


def test_code_that_counts_no_references_cannot_allocate(tmp_path, monkeypatch):
    def total(count):
        return np.ones(count).sum()

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert internals.jit(total)(3) == 3.0
    linked = routine(total)
    for refused in (bare_kernel(total), numba.njit(lambda count: linked(count))):
        with pytest.raises(numba.TypingError):
            refused(3)


def test_an_array_that_a_routine_hands_back_is_counted():
    same = routine(lambda array: array)
    kept = numba.njit(lambda: same(np.arange(1000.0)))()
    numba.njit(lambda: np.zeros(1000))()  # it would take the memory if that had been freed
    np.testing.assert_array_equal(kept, np.arange(1000.0))


@pytest.mark.parametrize("from_python", [False, True])
def test_a_dispatcher_has_only_the_wrapper_that_it_needs(from_python):
    dispatcher = internals.jit(lambda value: value + 1.0, from_python=from_python)
    prototype = numba.float64(numba.float64)
    assert internals.machine_address(dispatcher, prototype) != 0
    text = dispatcher.inspect_llvm(prototype.args)
    assert ("cpython" in text) == from_python
    assert "cfunc" not in text


def test_a_resolved_kernel_runs_without_its_dispatcher():
    dispatcher = internals.jit(lambda value: 2 * value)
    code = resolved(dispatcher, 1.0)
    assert code is not dispatcher
    assert code(4.0) == 8.0


def test_a_product_of_lanes_is_fused_into_a_sum_on_an_aligned_stack():
    multiply_add = unrolled(lambda a, b, c: a * b + c)

    @numba.njit
    def run(rows):
        store(rows, 0, 0, multiply_add(load(rows, 0, 0), load(rows, 1, 0), load(rows, 2, 0)))

    rows = np.repeat([[2.0], [3.0], [4.0]], WIDTH, axis=1)
    run(rows)
    text = run.inspect_llvm(run.signatures[0])
    assert rows[0].tolist() == [10.0] * WIDTH
    assert "llvm.fmuladd" in text
    assert re.search(r"alignstack[=(]64", text)


def test_views_have_the_shape_and_entries_of_numpys():
    @numba.njit
    def middle_rows(flat):
        view = between(as_rows(flat, 3), 1, 3)
        return view.copy(), view.size

    rows, size = middle_rows(np.arange(12.0))
    assert rows.tolist() == [[3.0, 4.0, 5.0], [6.0, 7.0, 8.0]]
    assert size == 6
