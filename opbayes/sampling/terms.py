"""A model's log prior and log likelihood as it states them, in double precision throughout.

PyTensor stores a literal such as 1.5 or 3 in the smallest type that holds it, and then computes 1 / 1.5 or log(3) in
single precision. No sampler minds an error of 3e-8 in a parameter, but the identity would.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.graph.basic import Apply, Variable

_NARROW = ("float16", "float32")


def stated_terms(model: pm.Model) -> tuple[list[Variable], Variable, Variable]:
    """The untransformed free variables; and in them the log prior, and the log likelihood with any Potential."""
    import pytensor.tensor as pt
    from pymc.logprob.basic import conditional_logp
    from pymc.logprob.utils import replace_rvs_by_values

    variables = [*model.free_RVs, *model.observed_RVs]
    unknowns = [variable.type(variable.name) for variable in model.free_RVs]
    given = [*unknowns, *(model.rvs_to_values[variable] for variable in model.observed_RVs)]
    widened = _in_double_precision([*variables, *model.potentials])  # before PyMC folds the constants
    values = dict(zip(widened, given, strict=False))
    terms = conditional_logp(values)
    prior = [terms.pop(unknown) for unknown in unknowns]
    likelihood = [*terms.values(), *replace_rvs_by_values(widened[len(variables) :], rvs_to_values=values)]
    sums = [
        pt.sum([pt.as_tensor(x, allow_xtensor_conversion=True).sum() for x in part]) for part in (prior, likelihood)
    ]
    log_prior, log_likelihood = _in_double_precision(sums)
    return unknowns, log_prior, log_likelihood


def _in_double_precision(outputs: list[Variable]) -> list[Variable]:
    from pytensor.graph.traversal import toposort

    widened: dict[Variable, Variable] = {}
    for node in toposort(outputs):
        if any(map(_is_narrow, node.outputs)) or any(x in widened for x in node.inputs):
            widened |= zip(node.outputs, _rebuilt(node, [widened.get(x, x) for x in node.inputs]), strict=True)
    return [widened.get(output, output) for output in outputs]


def _is_narrow(variable: Variable) -> bool:
    return getattr(variable, "dtype", None) in _NARROW


def _rebuilt(node: Apply, inputs: list[Variable]) -> list[Variable]:
    import pytensor.tensor as pt
    from pymc.distributions.truncated import Truncated, TruncatedRV
    from pytensor.scalar import Cast
    from pytensor.tensor.basic import MakeVector
    from pytensor.tensor.blockwise import Blockwise
    from pytensor.tensor.elemwise import CAReduce, Elemwise

    op, narrow = node.op, any(map(_is_narrow, node.outputs))
    if narrow and isinstance(op, Elemwise) and isinstance(op.scalar_op, Cast):
        return [inputs[0].astype("float64")]
    if narrow and isinstance(op, MakeVector):
        return [pt.stack([x.astype("float64") for x in inputs])]
    if narrow and isinstance(op, CAReduce) and op.dtype is not None:
        op = op.clone(dtype="float64", acc_dtype="float64")
    arithmetic = narrow and isinstance(op, Elemwise | Blockwise)
    try:
        wide = [x.astype("float64") if _is_narrow(x) or (arithmetic and _is_small_integer(x)) else x for x in inputs]
        if isinstance(op, TruncatedRV):
            *base, lower, upper = wide
            whole = op.base_rv_op.make_node(*base).default_output()
            return Truncated.rv_op(whole, lower, upper, op.max_n_steps).owner.outputs
        return op.make_node(*wide).outputs
    except (TypeError, ValueError, AssertionError):  # an operation that is tied to its types, such as a scan
        pairs = zip(inputs, node.inputs, strict=True)
        return node.op.make_node(*(x.astype(old.dtype) if _is_narrow(old) else x for x, old in pairs)).outputs


def _is_small_integer(variable: Variable) -> bool:
    return variable.dtype in ("int8", "int16", "uint8", "uint16")
