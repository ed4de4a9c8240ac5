"""An adapter for scikit-learn's covariance estimators."""

import inspect
import warnings
from typing import Any

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, InputError, Note, method
from transposable_methods.numerics.completion import completed_noise

_MOST_WARNINGS = 3


@method(
    "covariance",
    title="an estimator from scikit-learn",
    supports="joint",
    max_samples=5_000,
    reference="Pedregosa et al. (2011), J Mach Learn Res 12:2825",
)
def sklearn(data: Array, design: Design, *, rng: np.random.Generator, estimator: Any) -> Covariance:
    """The samples' covariance from any scikit-learn covariance estimator, with the features as its observations.

    Args:
        estimator: An instance, which is cloned; a class; or the name of one in `sklearn.covariance`.
    """
    model = _instance(estimator, rng)
    noise = completed_noise(data, design)
    ignored = design.nuisance_basis
    # Estimators expect data of full rank, so the directions that the test ignores get plain noise.
    observations = noise.values + rng.normal(size=(len(data), ignored.shape[1])) @ ignored.T
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(observations)
    name = type(model).__name__
    if not hasattr(model, "covariance_"):
        raise InputError(f"{name} is no covariance estimator: once fitted it has no covariance_.")
    covariance = Dense(np.asarray(model.covariance_, dtype=float))
    if defect := covariance.defect():
        raise InputError(
            f"The covariance that {name} fitted to {len(data):,} features {defect}. With few features or "
            "duplicated samples, choose an estimator that shrinks, such as 'OAS'."
        )
    said = dict.fromkeys(str(found.message) for found in caught)
    notes = [Note(f"{name} warned: {text}", warning=True) for text in list(said)[:_MOST_WARNINGS]]
    return Covariance(covariance, offset=noise.offset, feature_scale=noise.scale, info={"estimator": name}, notes=notes)


def _instance(estimator: Any, rng: np.random.Generator) -> Any:
    """A fresh estimator, seeded from `rng` if it is random and has no seed of its own."""
    from sklearn import base, covariance

    if isinstance(estimator, str):
        known = dict(inspect.getmembers(covariance, inspect.isclass))
        if estimator not in known:
            raise InputError(f"sklearn.covariance has no estimator {estimator!r}. It has {', '.join(known)}.")
        estimator = known[estimator]
    if not hasattr(estimator, "fit"):
        raise InputError(f"estimator= takes an estimator with a fit method, its class or its name, not {estimator!r}.")
    model: Any = estimator() if inspect.isclass(estimator) else base.clone(estimator, safe=False)
    if getattr(model, "random_state", 0) is None:
        model.random_state = int(rng.integers(2**32))
    return model
