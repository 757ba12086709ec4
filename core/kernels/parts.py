"""Compiling a part, which only kernels call, no further than its callers need.

Left alone, numba optimises each part and makes machine code of it. It then does both again for every caller, at every
depth of calls. Here a part stays as LLVM's intermediate code, and the kernel at the top does that work once.
"""

from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        """numba gives it a Python object for the part's machine code to find, and there is no such code."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def with_plain_integers(part: Any) -> Any:
    """Have it take every integer in 64 bits, or it would be compiled again for each width and each constant."""
    template_for = part.get_call_template

    def plain_template(kinds: Any, named: Any) -> Any:
        return template_for(tuple(types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds), named)

    part.get_call_template = plain_template
    return part
