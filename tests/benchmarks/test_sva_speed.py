"""SVA against R's on the whole bladder study: the time, the number of variables and the p-values."""

import timeit

import numpy as np

from validation.studies import load
from whole_arrays import CONTRASTS, sva_and_limma


def test_sva_is_ten_times_as_fast_as_r():
    peer = sva_and_limma("bladder")
    study = load("bladder").copy()
    arguments = {"contrast": CONTRASTS["bladder"], "workflow": "sva"}
    ours = np.median(timeit.repeat(lambda: study.analyze(**arguments), number=1, repeat=3))
    n_sv = study.surrogates().shape[1]
    study.analyze(**arguments, n_sv=peer.n_sv)
    agreement = np.corrcoef(np.log(study.results()["p_value"]), np.log(peer.p_values))[0, 1]
    print(f"\nSVA and test: {ours:.2f} s, R {peer.seconds:.2f} s, ratio {peer.seconds / ours:.1f}")
    print(f"{n_sv} surrogate variables, R {peer.n_sv}; log p-values correlate at {agreement:.6f}")
    assert abs(n_sv - peer.n_sv) <= 1
    assert agreement >= 0.99
    assert peer.seconds >= 10 * ours
