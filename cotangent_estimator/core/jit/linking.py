"""Compiles a kernel only as far as its callers need it. This leans on numba's private names more than all else."""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# An override of a method that numba has renamed would never be called.
for _name in ("add_ir_module", "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking"):
    getattr(JITCodeLibrary, _name)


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


def pipeline(always_inline: bool) -> type:
    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            library = _KernelLibrary(target.codegen(), "kernel")
            library.always_inline = always_inline
            super().__init__(typing, target, library, *rest)

    return Pipeline
