"""Everything that this project needs of numba's private parts, each with a check and a fallback.

Two things cannot be done through numba's public interface:

1. Keeping machine code in a cache of our own (`attach_cache`). numba's cache notices edits to one
   source file only, so it would serve stale code for a kernel that spans many files.
2. Running LLVM once for a whole kernel (`compiler_options`). numba optimises every function and
   turns it into machine code, and then does so again inside each of its callers. For a kernel of
   many small functions that is much of the time of compiling.

If a new version of numba has changed these parts, a warning says so and the kernels are compiled
in the ordinary way, or on every start. The results are the same. numba's own cache is never used.
"""

import gc
import pickle
import warnings
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, Protocol

import numba

# Compiled code allocates nothing, so it can do without numba's runtime and its reference counts.
# If numba drops this option, it refuses to compile and names the option.
WITHOUT_RUNTIME = {"_nrt": False}


def _warn(consequence: str, error: Exception) -> None:
    warnings.warn(
        f"numba {numba.__version__} has changed in a way that capsule-sweeps does not know "
        f"({type(error).__name__}: {error}). The results are not affected, but {consequence}. "
        "Upgrade capsule-sweeps, or install an older numba.",
        RuntimeWarning,
        stacklevel=2,
    )


def _require(owner: Any, *names: str) -> None:
    """Raise AttributeError unless the attributes that we are about to replace exist."""
    for name in names:
        getattr(owner, name)


class CodeStore(Protocol):
    """Where compiled code is kept. A key describes the types of the arguments and the CPU."""

    def load(self, key: str) -> bytes | None:
        """Return what was saved under the key, or None."""

    def save(self, key: str, content: bytes) -> None:
        """Keep the content under the key, if that is possible."""


class _CacheAdapter:
    """Presents a `CodeStore` to numba as the cache of one function."""

    def __init__(self, store: CodeStore, folder: str) -> None:
        self._store, self.cache_path = store, folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own cache would now load all of numba's NumPy support and SciPy's linear algebra,
        # which takes longer than a small sweep. Code that is already compiled needs neither.
        try:
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            content = self._store.load(repr((signature, context.codegen().magic_tuple())))
            if content is None:
                return None
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(content))
        except Exception as error:
            _warn("the integrator is compiled on every start", error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            from numba.core.serialize import dumps

            key = repr((signature, result.codegen.magic_tuple()))
            self._store.save(key, dumps(result._reduce()))
        except Exception as error:
            _warn("the integrator is compiled on every start", error)


def cache_folder(function: Callable[..., Any]) -> str | None:
    """Return the folder in which numba would cache a function, or None if none is writable."""
    try:
        from numba.core.caching import FunctionCache

        return FunctionCache(function).cache_path
    except RuntimeError:  # this is how numba says that it found no folder
        return None
    except Exception as error:
        _warn("the integrator is compiled on every start", error)
        return None


def attach_cache(dispatcher: Any, store: CodeStore, folder: str) -> None:
    """Make a function that `numba.njit` has returned keep its machine code in the store."""
    try:
        _require(dispatcher._cache, "load_overload", "save_overload")
        dispatcher._cache = _CacheAdapter(store, folder)
    except AttributeError as error:
        _warn("the integrator is compiled on every start", error)


def address_of(dispatcher: Any) -> int:
    """Return the address at which C could call a function that is compiled for one signature."""
    try:
        (result,) = dispatcher.overloads.values()
        address = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)
        if not address:
            raise AttributeError("the function has no C wrapper")
    except AttributeError as error:
        _warn("the integrator is compiled on every start", error)
        (signature,) = dispatcher.nopython_signatures
        dispatcher.c_function = numba.cfunc(signature)(dispatcher.py_func)  # keeps the code alive
        address = dispatcher.c_function.address
    return address


class _ArgumentTypes(tuple[Any, ...]):
    """The types of a function's arguments, which numba describes before each of its passes.

    The usual description lists every field of every record, which is slow for a kernel's state.
    """

    def __repr__(self) -> str:
        return f"({len(self)} arguments)"


# Passes of numba for what no kernel has: array expressions, closures and context managers
_UNNEEDED_PASSES = {"NopythonRewrites", "InlineClosureLikes", "WithLifting"}


@cache
def _pipelines() -> tuple[type, type]:
    """Define numba compilers for the parts of a kernel, and for the function that Python calls."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    _require(
        JITCodeLibrary,
        "_optimize_functions",
        "_optimize_final_module",
        "_finalize_final_module",
        "get_pointer_to_function",
        "codegen",
    )

    class EntryLibrary(JITCodeLibrary):
        """The LLVM code of a whole kernel. It is optimised once, when all parts are linked in."""

        def _optimize_functions(self, module: Any) -> None:
            pass

    class PartLibrary(EntryLibrary):
        """LLVM code that is only ever linked into its callers, so it needs no machine code."""

        codegen: Any = SimpleNamespace(set_env=lambda *_: None)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

    def compiler_with(library: Any) -> type:
        class KernelCompiler(Compiler):
            def define_pipelines(self) -> list[Any]:
                (usual,) = super().define_pipelines()
                usual.passes = [p for p in usual.passes if p[0].__name__ not in _UNNEEDED_PASSES]
                usual.finalize()
                return [usual]

            def compile_extra(self, function: Any) -> Any:
                self.state.library = library(self.state.targetctx.codegen(), function.__name__)
                self.state.args = _ArgumentTypes(self.state.args)
                self.state.library.enable_object_caching()
                # Compiling makes millions of objects, which Python would search again and again.
                collecting = gc.isenabled()
                gc.disable()
                try:
                    return super().compile_extra(function)
                finally:
                    if collecting:
                        gc.enable()

        return KernelCompiler

    return compiler_with(PartLibrary), compiler_with(EntryLibrary)


@cache
def _checked_pipelines() -> tuple[type, type] | None:
    """Return `_pipelines()` if they compile a small example correctly, and None if not."""
    try:
        for_parts, for_entries = _pipelines()
        options: Any = {"no_cfunc_wrapper": True, **WITHOUT_RUNTIME}
        part_options: Any = {"no_cpython_wrapper": True, **options}
        double = numba.njit(pipeline_class=for_parts, **part_options)(lambda x: 2 * x)
        entry = numba.njit(pipeline_class=for_entries, **options)(lambda x: double(x) + 1)
        if entry(20) != 41:
            raise ArithmeticError("a test function gave a wrong result")
    except Exception as error:
        _warn("compiling the integrator takes longer", error)
        return None
    return for_parts, for_entries


def compiler_options(*, entry: bool) -> dict[str, Any]:
    """Return the options of `numba.njit` with which LLVM runs only once for each entry.

    An entry is a function that Python calls. All others can only be called from compiled code.
    The check of numba runs when the first function is compiled, and not if all are in the cache.
    """
    try:
        from numba.core.compiler import Compiler
    except ImportError as error:
        _warn("compiling the integrator takes longer", error)
        return dict(WITHOUT_RUNTIME)

    def make_compiler(*arguments: Any) -> Any:
        pipelines = _checked_pipelines()
        return (pipelines[entry] if pipelines else Compiler)(*arguments)

    return {"pipeline_class": make_compiler, **WITHOUT_RUNTIME}
