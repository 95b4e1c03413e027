"""Random expression graphs, and the comparison of their machine code with PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from opbayes.sampling.densities import SampledDensity
from opbayes.sampling.graphs import graph_work
from opbayes.sampling.native import NativeModel


def real(x):
    return x.astype("float64")


def number(x):
    return x.astype("int8") if x.dtype == "bool" else x


def bounded(x):
    return 3 * real(x) / (1 + abs(real(x)))


# Each takes three expressions, of any type and of shapes that broadcast, and the model's data.
# Every axis but the last has length 2 or 1, and the last has the data's length or 1.
OPERATIONS = [
    lambda a, b, c, d: a + b,
    lambda a, b, c, d: pt.add(a, b, c),
    lambda a, b, c, d: a * b,
    lambda a, b, c, d: number(a) - b,
    lambda a, b, c, d: -number(a),
    lambda a, b, c, d: a / (1 + real(b) ** 2),
    lambda a, b, c, d: (a > 0.3) + (b > -0.2),
    lambda a, b, c, d: (a > 0.3) * (b <= 0.7) + (c >= 0.1),
    lambda a, b, c, d: ((a < 0.3) & (b > 0.1)) | ~(c > 0.2),
    lambda a, b, c, d: (a < 0.3) ^ pt.neq(b > 0.1, c > 0.1),
    lambda a, b, c, d: ((a > 0.1) * np.int8(100) + (b > 0.1) * np.int8(100)) / 64.0,
    lambda a, b, c, d: ~(bounded(a) + 0.123).astype("int32") & d["counts"],
    lambda a, b, c, d: (real(a) + 0.123).astype("int16").astype("bool"),
    lambda a, b, c, d: pt.floor(bounded(a) + 0.123) + pt.ceil(bounded(b) + 0.321) * pt.sign(real(c) - 0.123),
    lambda a, b, c, d: pt.switch(a > 0.123, b, c),
    lambda a, b, c, d: pt.switch(a > 0.123, pt.sqrt(real(a) - 0.123), b),
    lambda a, b, c, d: pt.switch(a < 0.123, b, pt.log(real(a) - 0.123) * c),
    lambda a, b, c, d: pt.maximum(a, b + 0.123) - pt.minimum(b, c + 0.321),
    lambda a, b, c, d: pt.clip(real(a), -0.523, 0.823),
    lambda a, b, c, d: pt.exp(bounded(a)) + pt.expm1(bounded(b)) + pt.log1p(real(c) ** 2),
    lambda a, b, c, d: pt.gammaln(3.5 + bounded(a)) + pt.erf(real(b)) * pt.erfcx(bounded(c)) / 100,
    lambda a, b, c, d: pt.sigmoid(real(a)) + pt.softplus(real(b)) + pt.log1mexp(bounded(c) - 3.1),
    lambda a, b, c, d: (3.5 + bounded(a)) ** bounded(b) + pt.sin(real(c)),
    lambda a, b, c, d: a.sum(),
    lambda a, b, c, d: (a + d["grid"]).sum(axis=0),
    lambda a, b, c, d: (a * d["values"]).sum(axis=-1, keepdims=True),
    lambda a, b, c, d: (a > 0.1).any() + (b > -1.1).all(),
    lambda a, b, c, d: pt.max(a + d["grid"], axis=0),
    lambda a, b, c, d: (a * d["values"])[..., d["order"]],
    lambda a, b, c, d: (a + d["grid"])[d["rows"], d["order"]],
    lambda a, b, c, d: (a + d["values"])[..., ::-1],
    lambda a, b, c, d: (a + d["grid"])[-1],
    lambda a, b, c, d: (a + d["values"])[..., -4:9:2].sum() + (b + d["values"])[..., 3:-9:-2].sum(),
    lambda a, b, c, d: pt.set_subtensor((a + d["grid"])[1, 1:], real(b).sum()),
    lambda a, b, c, d: pt.inc_subtensor((a + d["grid"])[:, d["order"]], b + d["grid"]),
    lambda a, b, c, d: pt.concatenate([(a + d["grid"])[:, 2:], (b * d["grid"])[:, :2]], axis=1),
    lambda a, b, c, d: pt.cumsum(a + d["values"], axis=-1),
    lambda a, b, c, d: ((a + d["grid"]) @ d["grid"].T) @ (b * d["grid"]),
    lambda a, b, c, d: (a + d["grid"]).T.reshape((-1,)).reshape((2, d["values"].shape[0])),
    lambda a, b, c, d: pt.special.softmax(a + d["grid"], axis=0),
    lambda a, b, c, d: a * pt.arange(d["values"].shape[0]) + pt.ones_like(b),
]


def data(rng, length):
    return {
        "values": rng.normal(size=length),
        "grid": rng.normal(size=(2, length)),
        "counts": rng.integers(-3, 9, length),
        "order": rng.integers(-length, max(length, 1), length),
        "rows": rng.integers(-2, 2, length),
        "scalar": np.array(rng.normal()),
    }


def random_model(rng, operations):
    """The operations in turn, each on random earlier results. Every result counts towards the density."""
    with pm.Model() as model:
        held = {name: pm.Data(name, value) for name, value in data(rng, 4).items()}
        x, v, m = pm.Normal("x"), pm.Normal("v", shape=held["values"].shape), pm.Normal("m", shape=(2, 1))
        pool = [x, v, m, v > 0, x > 0, held["values"], held["counts"], held["scalar"]]
        for position, operation in enumerate(operations):
            first = pool[-1] if position and rng.random() < 0.5 else pool[rng.integers(5)]
            result = operation(first, *(pool[i] for i in rng.integers(len(pool), size=2)), held)
            pm.Deterministic(f"result {position}", result)
            pm.Potential(f"term {position}", bounded(result) * x)
            pool.append(bounded(result) if result.dtype.startswith("float") else result)
    return model


def assert_agrees(model, rng, datasets, rel=1e-6):
    """The reference is PyMC's own functions, which share none of our preparation of the graph."""
    with graph_work(), np.errstate(all="ignore"):
        graphs = SampledDensity(model)
        native = NativeModel(graphs)
        outputs = [model.logp(), model.dlogp(), *model.replace_rvs_by_values(model.free_RVs + model.deterministics)]
        mode = Mode("py", "fast_compile").excluding("local_zero_div")
        own = model.compile_fn(outputs, inputs=model.value_vars, mode=mode, point_fn=False, on_unused_input="ignore")
        for numbers in datasets:
            layout = graphs.layout(numbers)
            pm.set_data(numbers, model=model)
            for point in layout.centre + rng.normal(size=(3, layout.centre.size)):
                logp, gradient, *parameters = own(*layout.split(point))
                bound = native.bind(numbers, layout, dict(zip(graphs.names, map(np.shape, parameters), strict=True)))
                found = np.concatenate([np.append(*bound.log_density(point)), bound.expand(point)])
                expected = np.concatenate([[logp], gradient, *map(np.ravel, parameters)])
                assert np.isfinite(found).all()
                known = ~np.isnan(expected)  # PyMC leaves some dead branches in its gradient
                assert known[0] and np.allclose(found[known], expected[known], rtol=rel, atol=rel), (found, expected)
