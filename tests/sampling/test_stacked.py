import numpy as np
import pytensor.tensor as pt
import pytest

from opbayes.sampling.stacked import Stacked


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
    graph = Stacked([x], build(x, constant))
    constant.data.setflags(write=False)  # as a later compilation does, by asking for its `unique_value`
    assert graph({x: np.array([1.0, 2.0, 3.0])}, 3, {}, rounding=False).tolist() == expected
