"""All that needs numba, by the names under which `register` asks for it."""

from collections.abc import Callable
from typing import Any

from numba import config, njit
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from . import formulas
from .records import address, call, record

__all__ = ["address", "call", "config", "dispatcher", "formula", "inlined", "kernel", "record", "with_operators"]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _KernelLibrary(JITCodeLibrary):
    """Holds a kernel's code for its callers to link.

    numba would optimise it and make machine code of it, together with all that it calls, at every level of the calls.
    Only the function that Python calls needs that, so this saves two thirds of a first start.
    """

    always_inline = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions if self.always_inline else ():
            if not function.is_declaration:
                function.attributes.add("alwaysinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # no machine code is made of it
        super()._finalize_final_module()


def _kernels(always_inline: bool) -> Any:
    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            library = _KernelLibrary(target.codegen(), "kernel")
            library.always_inline = always_inline
            super().__init__(typing, target, library, *rest)

    return register_jitable(pipeline_class=Pipeline, **_OPTIONS)


kernel, inlined = _kernels(always_inline=False), _kernels(always_inline=True)
with_operators = formulas.WITH_OPERATORS.add


def formula(function: Callable[..., Any]) -> None:
    formulas.register(function, function)


def dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    return njit(function, nogil=not options.get("no_cpython_wrapper"), **_OPTIONS, **options)
