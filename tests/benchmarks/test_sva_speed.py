"""SVA against R's on the whole bladder study: the time, the number of variables and the p-values."""

import timeit

import numpy as np

from r_methods import sva_on_bladder, whole_bladder


def test_sva_is_ten_times_as_fast_as_r():
    theirs, their_n_sv, their_p_values = sva_on_bladder()
    study, arguments = whole_bladder().copy(), {"contrast": ("cancer", "Cancer", "Normal"), "workflow": "sva"}
    ours = np.median(timeit.repeat(lambda: study.analyze(**arguments), number=1, repeat=3))
    n_sv = study.surrogates().shape[1]
    study.analyze(**arguments, n_sv=their_n_sv)
    agreement = np.corrcoef(np.log(study.results()["p_value"]), np.log(their_p_values))[0, 1]
    print(f"\nSVA and test: {ours:.2f} s, R {theirs:.2f} s, ratio {theirs / ours:.1f}")
    print(f"{n_sv} surrogate variables, R {their_n_sv}; log p-values correlate at {agreement:.6f}")
    assert abs(n_sv - their_n_sv) <= 1
    assert agreement >= 0.99
    assert theirs >= 10 * ours
