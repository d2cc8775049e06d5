"""Samples in the form of a Cobaya chain."""

from typing import Any

import numpy as np
from cobaya.collection import SampleCollection
from cobaya.conventions import get_chi2_name
from cobaya.model import Model
from cobaya.output import Output

from ..errors import InputError, check_integer
from ..files import atomic_path
from ..forecast import Forecast
from ..forecast.assembly import Assembly
from ..machine import require_memory

_MOST_SAMPLES = 10_000_000


def check_sample_count(model: Model, value: Any, at_least: int = 0) -> int:
    """The option `n_samples`."""
    count = check_integer(value, "n_samples", at_least=at_least)
    if count > _MOST_SAMPLES:
        raise InputError(f"n_samples: the limit is {_MOST_SAMPLES:,}, got {count:,}.")
    columns = model.prior.d() + len(model.derived_params) + len(model.likelihood) + 5
    require_memory(32 * columns * count, "n_samples: the sample", "Ask for fewer.")
    return count


def chi2_members(model: Model) -> dict[str, list[int]]:
    """The positions of the likelihoods that each name of a chi2 adds up."""
    members: dict[str, list[int]] = {}
    for i, (title, one) in enumerate(model.likelihood.items()):
        for name in {title, *one.type_list}:
            members.setdefault(get_chi2_name(name), []).append(i)
    return members


def draw_samples(
    model: Model, forecast: Forecast, assembly: Assembly, count: int, rng: np.random.Generator
) -> SampleCollection:
    """Points within the bounds. Likelihoods are quadratic, and derived parameters linear."""
    points = forecast.draw(count, rng)
    offsets = points - forecast.fiducial
    changes = [
        offsets @ term.score - np.einsum("pa,ab,pb->p", offsets, term.fisher, offsets) / 2
        for term in assembly.terms
    ]
    scalars = assembly.scalars + np.column_stack([*changes, offsets @ assembly.derived_gradient.T])
    likelihoods, terms = len(model.likelihood), len(assembly.terms)
    derived = list(model.parameterization.derived_params())
    for name, members in chi2_members(model).items():
        if name in derived:
            scalars[:, terms + derived.index(name)] = -2 * scalars[:, members].sum(axis=1)
    collection = SampleCollection(model, None, cache_size=count)
    for point, own in zip(points, scalars, strict=True):
        priors = [model.prior.logps_internal(point), *own[likelihoods:terms]]
        collection.add(
            point, logpriors=priors, loglikes=own[:likelihoods], derived=own[terms:][: len(derived)]
        )
    return collection


def write_samples(collection: SampleCollection, output: Output) -> None:
    name = output.prepare_collection(name="1")[0]
    with atomic_path(name, overwrite=output.is_resuming()) as path:
        header = " ".join(collection.data.columns)
        np.savetxt(path, collection.data.to_numpy(dtype=float), fmt="%.10g", header=header)
