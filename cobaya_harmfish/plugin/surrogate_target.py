"""A Cobaya model as the target of a surrogate, and the surrogate's result as a Cobaya chain."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.conventions import get_chi2_name
from cobaya.model import Model

from ..arrays import Array
from ..errors import InputError
from ..surrogate.target import Target
from .samples import chi2_members


class ExactModel:
    """The `target` of a model. Only the root process evaluates it, while `shared` is in force."""

    def __init__(self, model: Model) -> None:
        self._model, users, self.count = model, model.sampled_dependence, 0
        self._names = list(model.parameterization.sampled_params())
        self._sources = {name: one for one in model.components for name in one.output_params}

        def inputs(component: Any) -> list[str]:
            return [name for name in self._names if component in users[name]]

        # The chi2 that is hardest to fit is what the others leave of the posterior.
        titles = list(model.likelihood)
        self._main = max(range(len(titles)), key=lambda i: len(inputs(model.likelihood[titles[i]])))
        outputs = {name: inputs(one) for name, one in self._sources.items()}
        for i, (title, one) in enumerate(model.likelihood.items()):
            outputs |= {} if i == self._main else {get_chi2_name(title): inputs(one)}
        self.target = Target(
            dict(zip(self._names, model.prior.pdf, strict=True)),
            self._evaluate,
            outputs,
            [name for theory in model.theory.values() for name in inputs(theory)],
            self._allowed if model.prior.external else None,
        )

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        """For the root process. The others are in `serve`, until it leaves."""
        try:
            yield
        finally:
            mpi.share_mpi(None)

    def serve(self) -> None:
        while (shares := mpi.share_mpi()) is not None:
            mpi.gather(self._attempt(shares[mpi.rank()]))

    def chain(self, points: Array, rows: Array) -> SampleCollection:
        """From rows like those of `Target.evaluate`. Priors and functions in `params` are exact."""
        model, parameters, count = self._model, self._model.parameterization, len(self._sources)
        collection, members = (
            SampleCollection(model, None, cache_size=len(points)),
            chi2_members(model),
        )
        for point, (logpost, *outputs) in zip(points, rows, strict=True):
            priors, others = model.prior.logps(point), -np.array(outputs[count:]) / 2
            likes = np.insert(others, self._main, logpost - sum(priors) - others.sum())
            values = dict(zip(self._sources, outputs, strict=False))
            values |= {name: -2 * likes[own].sum() for name, own in members.items()}
            parameters.to_input(point)
            derived = list(parameters.to_derived(values).values())
            collection.add(point, logpriors=priors, loglikes=likes, derived=derived)
        return collection

    def _allowed(self, points: Array) -> Array:
        prior, parameters = self._model.prior, self._model.parameterization
        logs = [sum(prior.logps_external(parameters.to_input(point))) for point in points]
        return np.isfinite(logs)

    def _evaluate(self, points: Array) -> Array:
        """Points with the same slow parameters go to one process, one after another."""
        slow = self.target.is_slow
        groups = np.arange(len(points))
        if slow.any():
            groups = np.unique(points[:, slow], axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(groups, kind="stable")
        shares = [order[groups[order] % mpi.size() == rank] for rank in range(mpi.size())]
        mpi.share_mpi([points[own] for own in shares])
        results = mpi.gather(self._attempt(points[shares[0]]))
        rows = np.empty((len(points), 1 + len(self.target.outputs)))
        for own, result in zip(shares, results, strict=True):
            if isinstance(result, str):
                raise InputError(result)
            rows[own] = result
        self.count += len(points)
        return rows

    def _attempt(self, points: Array) -> Array | str:
        """The rows, or what went wrong: the other processes must not wait for ever."""
        rows = np.full((len(points), 1 + len(self.target.outputs)), np.nan)
        for row, point in zip(rows, points, strict=True):
            try:
                result = self._model.logposterior(point)
            except Exception as error:
                if not mpi.more_than_one_process():
                    raise
                return f"Rank {mpi.rank()} failed with {error!r}."
            row[0] = result.logpost if np.isfinite(result.logpost) else -np.inf
            if np.isfinite(row[0]):
                outputs = [one.current_derived.get(name) for name, one in self._sources.items()]
                others = np.delete(result.loglikes, self._main)
                row[1:] = [*(np.nan if x is None else x for x in outputs), *(-2 * others)]
        return rows
