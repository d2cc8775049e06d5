"""A Cobaya model and Cobaya's MPI ranks, as a forecast takes them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.model import Model
from cobaya.tools import str_to_list

from ..chains.neutrinos import class_totals, with_mass_share
from ..forecast.differences import Evaluation, Posterior
from ..forecast.team import Team
from .binned_likelihood import BinnedLikelihood
from .boltzmann import find_code
from .cmb_likelihood import CMBForecast
from .failures import failure_hint
from .fiducial import fiducial_settings, input_values, settings
from .likelihood import HarmonicLikelihood


class Ranks(Team):
    def __init__(self) -> None:
        self.rank, self.size = mpi.rank(), mpi.size()

    def broadcast(self, value: Any, root: int) -> Any:
        return value if self.size == 1 else _communicator().bcast(value, root=root)

    def scatter(self, values: Sequence[Any] | None, root: int) -> Any:
        return _communicator().scatter(values, root=root)


def _communicator() -> Any:
    from mpi4py.util import pkl5  # sends arrays without copying them, and at any size

    return pkl5.Intracomm(mpi.get_mpi_comm())


def surveys(model: Model) -> dict[str, HarmonicLikelihood]:
    """The model's likelihoods of angular spectra, by name."""
    return {k: item for k, item in model.likelihood.items() if isinstance(item, HarmonicLikelihood)}


def renames(model: Model) -> dict[str, list[str]]:
    entries = model.info()["params"].items()
    own = {k: str_to_list(v.get("renames") or []) for k, v in entries if isinstance(v, Mapping)}
    return with_mass_share(own, fiducial_settings(model)) if "m_ncdm" in own else own


def _fixed(model: Model, fiducial: Mapping[str, float]) -> dict[str, float]:
    stated = settings(model)
    if find_code(model, "classy"):
        stated |= class_totals(stated | input_values(model, fiducial))
    return {
        k: v for k, v in stated.items() if isinstance(v, float | int) and not isinstance(v, bool)
    }


def _prior_texts(model: Model) -> dict[str, tuple[str | None, list[str]]]:
    inputs, given = model.parameterization.sampled_input_dependence(), model.info().get("prior")
    return {
        title: (
            given[title] if isinstance(given[title], str) else None,
            [name for name, own in inputs.items() if {name, *own} & set(prior.params)],
        )
        for title, prior in model.prior.external.items()
    }


def posterior(model: Model, fiducial: Mapping[str, float], space: str) -> Posterior:
    """The model about the `fiducial` point, with its surveys as probes in this `space`."""
    ours, parameters, users = surveys(model), model.parameterization, model.sampled_dependence
    kinds = HarmonicLikelihood | BinnedLikelihood | CMBForecast
    probed = {name: item for name, item in model.likelihood.items() if isinstance(item, kinds)}

    def evaluate(point: Mapping[str, float]) -> Evaluation:
        loglikes, derived = model.loglikes(point)
        priors = model.prior.logps_external(input_values(model, point))
        states = {
            name: item.state() for name, item in probed.items() if np.isfinite(loglikes).all()
        }
        return Evaluation(np.array([*loglikes, *priors, *derived], dtype=float), states)

    pdfs = dict(zip(fiducial, model.prior.pdf, strict=True))
    widths = {
        name: parameters.get_sampled_params_proposals().get(name)
        or (ref.std() if hasattr(ref, "std") else 0.03 * pdfs[name].std())
        for name, ref in zip(fiducial, model.prior.ref_pdf, strict=True)
    }
    info, labels = model.info()["params"], parameters.labels()
    known = {n: one.label for item in ours.values() for n, one in item.nuisance.items()}
    slow = [name for name in fiducial if any(item.theory in users[name] for item in ours.values())]
    return Posterior(
        fiducial,
        evaluate,
        {name: item.probe(space, fiducial) for name, item in probed.items()},
        list(model.likelihood),
        list(model.prior.external),
        list(parameters.derived_params()),
        pdfs,
        widths,
        sorted(slow, key=lambda name: len(users[name])),
        labels | _LABELS | known | {n: labels[n] for n in labels if "latex" in info.get(n, {})},
        renames(model),
        failure_hint(model),
        _fixed(model, fiducial),
        _prior_texts(model),
        mpi.size(),
    )


_LABELS = {
    "H0": "H_0",
    "ombh2": r"\Omega_\mathrm{b} h^2",
    "omch2": r"\Omega_\mathrm{c} h^2",
    "ns": r"n_\mathrm{s}",
    "As": r"A_\mathrm{s}",
    "logA": r"\ln(10^{10} A_\mathrm{s})",
    "mnu": r"\Sigma m_\nu",
    "wa": "w_a",
    "sigma8": r"\sigma_8",
    "omegam": r"\Omega_\mathrm{m}",
}
