import numpy as np
from transposable_holm import holm

import transposable_core as tx


def test_conforms():
    tx.testing.check_method(holm)


def test_worked_example():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])
