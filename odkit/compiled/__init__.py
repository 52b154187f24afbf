"""Decorators for compiled code, with a cache that notices edits to callees in other files."""

import functools
import hashlib
import inspect
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, event
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, fold_arguments, infer_global, signature
from numba.extending import lower_builtin
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from odkit\.([\w.]+) import", re.MULTILINE)


@functools.cache
def _imported_files(file: Path) -> tuple[Path, ...]:
    modules = (_ROOT.joinpath(*name.split(".")) for name in _IMPORT.findall(file.read_text(encoding="utf-8")))
    return tuple(module / "__init__.py" if module.is_dir() else module.with_suffix(".py") for module in modules)


@functools.cache
def source_digest(file: Path) -> str:
    """Hash a module together with every odkit module that it imports, directly or not."""
    found, waiting = set(), [file]
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            waiting.extend(_imported_files(current))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()


class _Announcer(event.Listener):
    """Logs each of odkit's functions that is not found in the cache, as its compilation starts and ends."""

    def on_start(self, happened: Any) -> None:
        self._log("compiling %s", happened, logging.INFO)

    def on_end(self, happened: Any) -> None:
        self._log("compiled %s", happened, logging.DEBUG)

    def _log(self, message: str, happened: Any, level: int) -> None:
        function = happened.data["dispatcher"].py_func
        if str(function.__module__).startswith("odkit."):
            logging.getLogger(__name__).log(level, message, f"{function.__module__}.{function.__name__}")


event.register("numba:compile", _Announcer())


def _load(cache: Any, arguments: Any, context: Any) -> Any:
    """numba's own first imports all that it could compile, which takes longer than a short run."""
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(arguments, context)


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """A dispatcher whose code is kept on disk until the function's module, or one that it imports, changes."""
    options["no_cfunc_wrapper"] = True
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder anywhere, so each process compiles for itself
        return compiled
    compiled._cache.load_overload = functools.partial(_load, compiled._cache)
    compiled._cache._cache_file._source_stamp = source_digest(Path(function.__code__.co_filename))
    return compiled


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    return cast(_Function, cached(function, nogil=True))


def bare_kernel(function: _Function) -> _Function:
    """A kernel that only fills the arrays that it is given. It cannot allocate, and is quicker to compile and call."""
    return cast(_Function, cached(function, nogil=True, _nrt=False))


def resolved(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's code for arguments of just these types, which it never checks again.

    Finding the types of a few named tuples takes numba longer than a short kernel runs.
    """
    return cast(Callable[..., Any], compiled.compile(tuple(map(numba.typeof, arguments))))


def define(function: Callable[..., Any], result_type: Callable[[tuple], Any], lower: Callable[..., Any]) -> None:
    """Let compiled code call a Python function. Constants are typed as variables, so that they compile nothing new."""
    parameters = inspect.signature(function)

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            handlers = lambda *given: numba.types.unliteral(given[2]), lambda *left: numba.types.Omitted(left[2]), None
            kinds = fold_arguments(parameters, args, keywords, *handlers)
            return signature(result_type(kinds), *kinds).replace(pysig=parameters)

    infer_global(function, numba.types.Function(Template))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(lower)


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only linked into its callers. numba would optimise and assemble it anew at every level of calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _linked(function: _Function, inline: bool) -> _Function:
    @functools.cache
    def compiled(kinds: tuple) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__name__)
        return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        result = compiled(call.args)
        context.add_linking_libs([result.library])
        value = context.call_internal(builder, result.fndesc, result.signature, args)
        if context.enable_nrt:  # it counted no reference to an array that it hands back
            context.nrt.incref(builder, call.return_type, value)
        return value

    define(function, lambda kinds: compiled(kinds).signature.return_type, lower)
    return function


def routine(function: _Function) -> _Function:
    """Compile a function that only compiled code calls. It cannot allocate, and counts no references."""
    return _linked(function, inline=False)


def formula(function: _Function) -> _Function:
    """Mark a small function that runs as it stands on numpy arrays, and is inlined into compiled callers."""
    return _linked(function, inline=True)
