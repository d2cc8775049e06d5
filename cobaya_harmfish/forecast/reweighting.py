"""Importance sampling of an existing chain by a forecast."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..chains.chain import Chain
from ..chains.cobaya_yaml import frozen
from ..chains.names import Link, is_cosmological
from ..chains.writing import check_chain_output, save_chain
from ..errors import InputError
from ..files import PathLike
from .chain_prior import describe, unknown_species, with_densities
from .operations import placed
from .prior_terms import itemised, with_terms
from .quadratic import reduce_forecast
from .result import Forecast
from .shared_priors import is_flat, is_in_chain

log = logging.getLogger("harmfish")

FEW_SAMPLES = 300


def reweight(
    chain: Chain,
    forecast: Forecast,
    output: PathLike | None = None,
    *,
    centre: bool = False,
    overwrite: bool = False,
) -> Chain:
    """Multiply a chain's weights by the forecast's likelihood, and return the new chain.

    Parameters that the chain held fixed keep its values, and those it lacks are marginalised.

    Parameters
    ----------
    output
        Root under which to write the new chain.
    centre
        Move the forecast from its fiducial point to the chain's mean.

    Examples
    --------
    The `forecast` of ``help(cobaya_harmfish)`` has an error of 1 on H0, and so have these samples:

    >>> from cobaya_harmfish.chains import load_chain
    >>> samples = np.random.default_rng(0).normal([67.4, 0.96], [1, 0.01], (4000, 2))
    >>> np.savetxt("samples.txt", samples, header="H0 ns")
    >>> both = reweight(load_chain("samples.txt", burn_in=0), forecast)
    >>> print(f"{np.cov(both.samples[:, 0], aweights=both.weights) ** 0.5:.1f}")
    0.7
    """
    samples, weights = chain.rows()
    assert chain.minuslogpost is not None and chain.part is not None
    if output is not None:
        if Path(output).expanduser().resolve() == Path(chain.root).resolve():
            raise InputError(f"'{output}' is the original chain. Choose a new root.")
        check_chain_output(output, overwrite)
    wide = chain.including(forecast.names, forecast.renames)
    forecast = itemised(with_densities(forecast.without("chain"), chain))
    match = wide.match(forecast.names, forecast.renames, forecast.derived)
    if centre:
        forecast = placed(forecast, {**match.means, **match.held}, forecast.renames)
    flat = _priors_to_apply(forecast, wide, match.links)
    # At the samples, a prior that is not Gaussian needs no stand-in.
    exact = [term for term in forecast.prior_terms if term.fitted and term.names[0] in flat]
    others = with_terms(forecast, [term for term in forecast.prior_terms if term not in exact])
    likelihood = reduce_forecast(others, [*match.links, *match.held], match.stand_ins, flat)
    links = {n: k for n, k in {**match.links, **match.stand_ins}.items() if n in likelihood.names}
    values = {name: wide.column(link) for name, link in links.items()} | dict(match.held)

    log.info("Reweighting by %s.", describe(links))
    if match.held:
        held = ", ".join(f"{name} = {value:g}" for name, value in match.held.items())
        log.info("Held fixed, as in the chain: %s.", held)
    if likelihood.marginalised:
        log.info("Marginalised: %s.", ", ".join(likelihood.marginalised))
    if loose := [n for n in likelihood.marginalised if is_cosmological(n, forecast.renames)]:
        log.warning("The chain has no column for %s, which is left free.", ", ".join(loose))
    for text in unknown_species(forecast, chain, links):
        log.warning("%s", text)
    if added := [name for name in flat if any(name in t.names for t in forecast.prior_terms)]:
        log.info("Applied the priors on %s, which the chain lacks.", ", ".join(added))
    if centre:
        move = [
            (np.average(values[name], weights=weights) if name in links else values[name])
            - forecast.values[name]
            for name in likelihood.names
        ]
        likelihood = replace(likelihood, centre=likelihood.centre + np.array(move))

    chi2 = likelihood.chi2(values) + np.zeros(len(weights))
    for term in exact:
        chi2 -= 2 * frozen(term.distribution or {}).logpdf(values[term.names[0]])
    if not np.isfinite(chi2).any():
        raise InputError(
            f"No sample of the chain '{chain.root}' lies within the forecast's priors."
        )
    new = np.log(weights) - chi2 / 2
    new = np.exp(new - new.max())
    keep = new > 1e-30
    label = "chi2__forecast"
    while label in chain.terms:
        label += "_again"
    result = replace(
        chain,
        root=chain.root if output is None else str(output),
        samples=samples[keep],
        weights=new[keep],
        minuslogpost=(chain.minuslogpost + chi2 / 2)[keep],
        part=chain.part[keep],
        constrained=(*chain.constrained, *(links[name].source for name in added)),
        terms={name: column[keep] for name, column in {**chain.terms, label: chi2}.items()},
    )
    size = result.effective_size()
    log.info("Effective sample size: %.0f, from %.0f.", size, chain.effective_size())
    if size < FEW_SAMPLES:
        log.warning(
            "An effective sample size of %.0f is too small to trust: the forecast is much tighter "
            "than the chain, or lies off it. Use a longer chain, %sor combine them as Gaussians.",
            size,
            "" if centre else "centre the forecast on the chain (--centre), ",
        )
    if output is not None:
        save_chain(result, output, overwrite)
    return result


def _priors_to_apply(f: Forecast, chain: Chain, links: Mapping[str, Link]) -> list[str]:
    """The linked parameters on which the chain is known to have no prior."""
    flat = [name for name, link in links.items() if is_flat(chain, link.source)]
    for term in f.prior_terms:
        if not (own := [name for name in term.names if name in links]):
            continue
        if is_in_chain(f, term, chain, links):
            flat = [name for name in flat if name not in own]
            log.info("The chain already has the prior on %s, which counts once.", ", ".join(own))
        elif dropped := [name for name in own if name not in flat]:
            log.warning(
                "Left out the forecast's prior on %s, because the chain has a prior there, or its "
                "files do not show that it has none.",
                ", ".join(dropped),
            )
    return flat
