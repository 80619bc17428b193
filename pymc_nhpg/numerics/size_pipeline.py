"""A Numba pipeline that optimises a function for size.

Numba compiles each kernel again into every caller. Unrolling and vectorising loops over a few
states or terms would multiply that work, and gain nothing when they run.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LowerForSize(Lower):
    def pre_lower(self) -> None:
        self.function.attributes.add("optsize")
        super().pre_lower()


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringForSize(NativeLowering):
    _name = "pymc_nhpg_lowering_for_size"
    lowering_class = _LowerForSize


class CompactCompiler(CompilerBase):
    """Numba's own passes, with LLVM's ``optsize`` on the function."""

    def define_pipelines(self) -> list[Any]:
        """Return the one pipeline."""
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_LoweringForSize if step is NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
