"""Keep the branch that a switch did not take out of the gradient.

That branch gets a slope of zero, which the chain rule multiplies by its derivative: NaN, where the branch is not
finite. PyTensor mends this as it canonicalises the gradient, which is slow. Here it takes one pass.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum


def without_dead_branches(logp: Variable, gradient: Sequence[Variable]) -> list[Variable]:
    """The same gradient, but for a zero in place of each zero times infinity or NaN from a branch not taken."""
    forward = set(ancestors([logp]))
    rebuilt: dict[Variable, Variable] = {}
    live: dict[Variable, Variable] = {}  # where this is false, the variable should be zero
    masked: dict[Variable, Variable] = {}

    def clean(variable: Variable) -> Variable:
        return masked.get(variable, rebuilt.get(variable, variable))

    for node in toposort(gradient, blockers=forward):
        name = type(node.op.scalar_op if isinstance(node.op, Elemwise) else node.op).__name__
        output = node.outputs[0]
        carried = _factors(node, name)
        inputs = [rebuilt.get(v, v) if v in carried else clean(v) for v in node.inputs]
        rebuilt.update(zip(node.outputs, node.clone_with_new_inputs(inputs).outputs, strict=True))
        if masks := [live[v] for v in carried if v in live]:
            live[output] = node.op(masks[0]) if isinstance(node.op, DimShuffle) else _combined(pt.and_, masks)
            masked[output] = pt.switch(live[output], rebuilt[output], pt.constant(0, dtype=output.dtype))
        elif isinstance(node.op, Sum) and node.inputs[0] in live:
            live[output] = live[node.inputs[0]].any(axis=node.op.axis)
        elif name in ("Add", "Sub") and all(v in live for v in node.inputs):
            live[output] = _combined(pt.or_, [live[v] for v in node.inputs])
        elif name == "Switch" and isinstance(node.op, Elemwise) and any(map(_is_zero, inputs[1:])):
            first = _is_zero(inputs[2])
            taken, branch = (pt.neq if first else pt.eq)(inputs[0], 0), node.inputs[1 if first else 2]
            live[output] = taken & live[branch] if branch in live else taken
    return [clean(variable) for variable in gradient]


def _factors(node: Apply, name: str) -> list[Variable]:
    """The inputs whose being zero makes the result zero."""
    if name in ("TrueDiv", "Neg", "DimShuffle", "SpecifyShape"):
        return node.inputs[:1]
    return {"Mul": node.inputs, "Second": node.inputs[1:]}.get(name, [])


def _combined(operation: Callable[[Variable, Variable], Variable], masks: list[Variable]) -> Variable:
    return reduce(operation, dict.fromkeys(masks))


def _is_zero(variable: Variable) -> bool:
    value = pt.get_underlying_scalar_constant_value(variable, raise_not_constant=False)
    return not isinstance(value, Variable) and value == 0
