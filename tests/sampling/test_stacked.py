"""A graph run at many points has the values of PyTensor's interpreter."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
from scipy import sparse

from opbayes import InputError
from opbayes.sampling.densities import stated_terms
from opbayes.sampling.graphs import Interpreted, graph_work
from opbayes.sampling.stacked import Stacked
from tests.sampling.graphs import OPERATIONS, data, random_model


def assert_as_interpreted(inputs, outputs, columns, numbers):
    with graph_work():
        many, one = Stacked(inputs, outputs, stabilise=True), Interpreted(inputs, outputs, stabilise=True)
    expected = zip(*(one(point, numbers) for point in zip(*columns, strict=True)), strict=True)
    for found, right in zip(many(columns, numbers), expected, strict=True):
        assert found == pytest.approx(np.array(right), rel=1e-6)  # PyTensor keeps some constants in single precision


@pytest.mark.parametrize("start", range(0, len(OPERATIONS), 6))
def test_random_graphs(start):
    rng = np.random.default_rng(start)
    model = random_model(rng, OPERATIONS[start : start + 6])
    columns = [rng.normal(size=(7, *shape)) for shape in ((), (5,), (2, 1))]
    outputs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
    assert_as_interpreted(model.value_vars, outputs, columns, data(rng, 5))


AWKWARD = {
    "a mask": lambda x, k: x[x > 0].sum(),
    "a length that varies": lambda x, k: pt.alloc(x[0], k + 1).cumsum().prod(),
    "an index": lambda x, k: x[k],
    "a branch": lambda x, k: pytensor.ifelse(k > 0, x.sum(), x.prod()),
    "a loop": lambda x, k: pytensor.scan(lambda new, old: new + old / 2, x, pt.zeros(()), return_updates=False)[-1],
    "a sparse matrix": lambda x, k: pytensor.sparse.structured_dot(sparse.csr_matrix(np.tri(3)), x[:, None]).sum(),
    "a factor": lambda x, k: pt.linalg.cholesky(pt.outer(x, x) + np.eye(3)).sum(),
    "an overflow": lambda x, k: pt.log(pt.exp(1000 * x[0])),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_any_operation_and_an_invalid_parameter(name):
    with pm.Model() as model:
        x, k = pm.Normal("x", shape=3), pm.Binomial("k", 2, 0.5)
        pm.Normal("y", AWKWARD[name](x, k), x[1] + 0.5, observed=[0.3, 1.0])
    with graph_work():
        unknowns, *terms = stated_terms(model)
    assert_as_interpreted(unknowns, terms, [np.random.default_rng(0).normal(size=(9, 3)), np.arange(9) % 3], {})


def test_an_index_out_of_range_is_refused():
    with pytest.raises(InputError, match="cannot be evaluated on its data"):
        Stacked([k := pt.lscalar()], [pt.arange(3)[k]])([np.array([1, 3])], {})


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda x, constant: pt.second(x, constant), [2.5, 2.5, 2.5]),
        (lambda x, constant: pt.stack([x, constant]).sum(), [3.5, 4.5, 5.5]),
    ],
    ids=["filled", "stacked"],
)
def test_a_graph_still_runs_after_pytensor_has_frozen_its_constant(build, expected):
    x, constant = pt.dscalar("x"), pt.constant(np.array(2.5))
    graph = Stacked([x], [build(x, constant)])
    constant.data.setflags(write=False)  # as a later compilation does, by asking for its `unique_value`
    assert graph([np.array([1.0, 2.0, 3.0])], {})[0].tolist() == expected
