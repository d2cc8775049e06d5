"""An existing chain as Gaussian prior information in a forecast."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..chains.chain import Chain, ChainMatch
from ..chains.names import Link, base_name, find_link, is_cosmological, stated_share
from ..errors import InputError
from ..statistics.algebra import pseudo_inverse
from .gaussian import warned
from .moments import refit
from .operations import CHAIN_NOTE, independent, known_values
from .prior_terms import itemised, with_terms, without_rounding
from .result import Forecast
from .shared_priors import is_flat, is_in_chain

log = logging.getLogger("harmfish")

_FAR = 3.0


def with_chain(forecast: Forecast, chain: Chain) -> Forecast:
    """Return the forecast with its `chain` matrix set from a chain, a covmat or a Fisher matrix.

    The chain's other parameters are marginalised. A chain already in the forecast is replaced.

    Examples
    --------
    The `forecast` of ``help(cobaya_harmfish)`` has an error of 1 on H0, and so has this matrix:

    >>> from cobaya_harmfish.chains import load_chain
    >>> np.savetxt("other.covmat", np.diag([1.0, 1e-4]), header="H0 ns")
    >>> print(f"{with_chain(forecast, load_chain('other.covmat')).sigma['H0']:.3f}")
    0.707
    """
    plain = forecast if forecast.chain is None else forecast.without("chain")
    f = with_densities(plain, chain)
    match = chain.match(f.names, f.renames, f.derived)
    used: dict[str, Link] = {}
    warnings = []
    sampled_first = sorted(
        match.links.items(), key=lambda item: item[1].source not in chain.sampled
    )
    for name, link in [*sampled_first, *match.stand_ins.items()]:
        if not independent(f, [*used, name]):
            continue
        if not chain.determines(list(used.values()), link):
            used[name] = link
        elif name in match.links:
            warnings.append(
                f"In the chain, {name} follows from {', '.join(used)}: the forecast varies more "
                f"parameters than the chain did. The chain's {name} is left out."
            )
    notes = [f"'{chain.root}' constrains {describe(used)}."]
    log.info("The chain %s Its other parameters are marginalised.", notes[0])
    warnings += [*_unused(f, match, used), *unknown_species(f, chain, used)]
    if used:
        covariance = _covariance(f, chain, used)
        warnings += _distance(f, chain, used, covariance)
        rows = np.array([f.gradient(name) for name in used])
        plain = replace(plain, chain=rows.T @ pseudo_inverse(covariance) @ rows)
        plain, shared, doubtful = _counting_priors_once(plain, chain, {**match.links, **used})
        for listed in shared:
            notes.append(f"The chain already has the prior on {listed}, which counts once.")
            log.info("%s", notes[-1])
        warnings += [
            f"The chain may already hold the forecast's prior on {listed}, but its files do not "
            "show that. If it does, the prior counts twice and the errors are too small: remove "
            "it from the run."
            for listed in doubtful
        ]
    plain = replace(plain, notes=(*plain.notes, *(CHAIN_NOTE + note for note in notes)))
    return warned(plain, *(CHAIN_NOTE + text for text in warnings))


def with_densities(f: Forecast, chain: Chain) -> Forecast:
    """Derive in the forecast the densities that the chain sampled, where closed forms give them."""
    lacking = [n for n in chain.sampled if not find_link(n, chain.renames, f.values, f.renames)]
    return f.including(lacking, chain.renames)


def unknown_species(f: Forecast, chain: Chain, links: Mapping[str, Link]) -> list[str]:
    """A warning if m_ncdm is taken for mnu although the number of species is not recorded."""
    for name, link in links.items():
        sides = ((name, f.renames), (link.source, chain.renames))
        if name != link.source and any(n == "m_ncdm" and not stated_share(n, r) for n, r in sides):
            return [
                "m_ncdm is taken for the sum of the neutrino masses. That holds for one massive "
                "species only, and their number is not recorded."
            ]
    return []


def _unused(f: Forecast, match: ChainMatch, used: Mapping[str, Link]) -> Iterator[str]:
    """Warnings about the cosmological parameters that only one side has."""
    chain = match.chain
    if held := [name for name in match.held if is_cosmological(name, f.renames)]:
        yield (
            f"The forecast varies {', '.join(held)}, which the chain held fixed. The chain's "
            "errors do not allow for that, so the combined errors may be too small."
        )
    known = [*match.links, *match.held]
    missed = [name for name in f.names if is_cosmological(name, f.renames) and name not in known]
    missed = [name for name in missed if independent(f, [*used, name])]
    sources = {base_name(link.source, chain.renames) for link in used.values()}
    spare = [
        name
        for name in chain.sampled
        if is_cosmological(name, chain.renames)
        and base_name(name, chain.renames) not in {*sources, "tau", "ombh2", "ns"}
    ]
    if missed and spare:
        yield (
            f"The chain has no {', '.join(missed)}, and its {', '.join(spare)} went unused. To use "
            "that, make it a sampled or derived parameter of the forecast."
        )


def _covariance(f: Forecast, chain: Chain, used: Mapping[str, Link]) -> Array:
    covariance = chain.covariance_of(list(used.values()))
    if chain.samples is not None:
        return covariance
    known = known_values(f)
    if lacking := [n for n, k in used.items() if n not in known and k.given[1] != k.wanted[1]]:
        raise InputError(f"Converting {describe(used)} needs a fiducial value of {lacking[0]}.")
    slopes = [link.slope(link.inverse(f.values[name])) for name, link in used.items()]
    return covariance * np.outer(slopes, slopes)


def _counting_priors_once(
    f: Forecast, chain: Chain, links: Mapping[str, Link]
) -> tuple[Forecast, list[str], list[str]]:
    """Leave out the priors that the chain holds. Also list them, and those that it may hold."""
    assert f.chain is not None
    spread, f = pseudo_inverse(f.chain), itemised(f)
    terms, shared, doubtful = [], [], []
    for term in f.prior_terms:
        # The prior's part of the chain's information, were it in the chain.
        share = np.sum(term.precision * spread)
        if (share or links.keys() & term.names) and is_in_chain(f, term, chain, links):
            term = replace(term, in_chain=True)
            shared.append(", ".join(term.names))
        elif share > 0.01 and (term.fitted or share < 1.3 * len(term.names)):
            sources = [links[name].source for name in term.names if name in links]
            if not all(is_flat(chain, source) for source in sources or chain.sampled):
                doubtful.append(", ".join(term.names))
        terms.append(term)
    doubtful += [
        name for name, kind in f.absorbed.items() if kind == "prior" and name in chain.names
    ]
    f = refit(with_terms(f, terms))
    return without_rounding(f) if shared else f, shared, doubtful


def describe(links: Mapping[str, Link]) -> str:
    """List matched names, each with its source where that differs."""
    listed = (n if link.source == n else f"{n} (from {link.source})" for n, link in links.items())
    return ", ".join(listed) or "nothing"


def _distance(f: Forecast, chain: Chain, used: Mapping[str, Link], covariance: Array) -> list[str]:
    """A warning if the fiducial point is far from the chain, in one parameter or jointly."""
    from scipy.special import chdtrc, ndtr

    means = [chain.mean(link) for link in used.values()]
    if None in means or f.unplaced:
        return []
    offset = np.array([f.values[name] for name in used]) - np.array(means)
    pulls = offset / np.sqrt(np.diag(covariance))
    chi2 = offset @ pseudo_inverse(covariance) @ offset
    if np.abs(pulls).max() < _FAR and chdtrc(len(used), chi2) > 2 * ndtr(-_FAR):
        return []
    listed = ", ".join(f"{name} {pull:+.1f}" for name, pull in zip(used, pulls, strict=True))
    return [
        f"The fiducial point is far from the chain: chi2 = {chi2:.1f} for {len(used)} parameters "
        f"(in sigma: {listed}). The chain's errors are applied as if it were centred there."
    ]
