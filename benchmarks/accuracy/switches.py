"""The run-time switches of `ablation`. This file is copied into the rewritten package, whose code calls it.

The table is reached by a symbol and not by its address, so that the machine code can be cached.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

_SIZE, _SYMBOL = 2048, "cotangent_ablation_table"
_TABLE = np.ones((2, _SIZE))
FACTORS, HITS = _TABLE  # a rule is off at a factor of 0
HITS[:] = 0.0
binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)


def switch(index: int) -> float:
    """Counts a hit, and gives the factor."""
    HITS[index] += 1.0
    return FACTORS.item(index)


@type_callable(switch)
def _typing(context: Any) -> Any:
    return lambda index: types.float64


@lower_builtin(switch, types.Integer)
def _lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    table = builder.module.globals.get(_SYMBOL)
    if table is None:
        table = ir.GlobalVariable(builder.module, ir.ArrayType(ir.ArrayType(ir.DoubleType(), _SIZE), 2), _SYMBOL)
    factor, hits = (cgutils.gep(builder, table, 0, row, values[0]) for row in (0, 1))
    builder.store(builder.fadd(builder.load(hits), ir.DoubleType()(1.0)), hits)
    return builder.load(factor)
