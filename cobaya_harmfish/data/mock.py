"""Mock measurements, noiseless or drawn at random."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError, check_flag, check_integer
from ..machine import require_memory
from ..statistics.covariance import pack, pair_indices
from .kinds import kind_of
from .measurement import Measurement
from .model import FieldLayout, NodeModel
from .windows import check_edges, top_hats


def make_mock(
    model: NodeModel,
    layout: FieldLayout,
    ell_min: int,
    ell_max: int,
    band_edges: Sequence[int] | IntArray | None = None,
    seed: int | None = None,
    includes_noise: bool = True,
    nz: Mapping[str, tuple[Array, Array]] | None = None,
) -> Measurement:
    """All the spectra of a model from `ell_min` to `ell_max`, whatever the scale cuts.

    Surveys that overlap in part give the spectra of each region of the sky.

    Parameters
    ----------
    band_edges
        A band runs from one edge up to, but not including, the next, within the range of l.
        Its multipoles are weighted by 2 l + 1. By default each multipole is kept.
    seed
        If given, each multipole is drawn with ``f_sky (2 l + 1)`` modes. The same seed gives
        the same sky for any bands and range. By default the mock equals the model.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``, a random sky in three bands:

    >>> from cobaya_harmfish.data import save_measurement
    >>> from cobaya_harmfish.data.layout import field_layout, node_model
    >>> from cobaya_harmfish.spectra import angular_spectra
    >>> spectra = angular_spectra(survey, cosmology)
    >>> layout = field_layout(spectra.survey, last=np.array([40, 40]))
    >>> mock = make_mock(node_model(spectra), layout, 2, 40, band_edges=[2, 20, 30, 41], seed=1)
    >>> save_measurement(mock, "mock.npz")
    >>> mock.values.shape
    (3, 3)
    """
    ell_min = check_integer(ell_min, "ell_min")
    ell_max = check_integer(ell_max, "ell_max", at_least=ell_min)
    seed = None if seed is None else check_integer(seed, "seed")
    includes_noise = check_flag(includes_noise, "includes_noise")
    if ell_max >= len(model.noise) or not model.interpolation[ell_min : ell_max + 1].any(1).all():
        raise InputError(f"The model does not cover l = {ell_min} to {ell_max}.")
    edges: IntArray = np.arange(ell_min, ell_max + 2)
    if band_edges is not None:
        edges = clip_edges(band_edges, ell_min, ell_max, "band_edges")
    layout = layout.by_region()
    (areas, cover), origin = layout.sky, layout.positions
    members = [np.flatnonzero(own) for own in cover]
    pairs = np.vstack([own[np.column_stack(pair_indices(len(own)))] for own in members])
    require_memory(9.0 * len(edges) * len(pairs), "This mock", "Use wider bands.")
    values = np.zeros((len(edges) - 1, len(pairs)))
    for row, start, stop in zip(values, edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        for ell in range(start, stop):
            gammas = [model.gamma(ell)[np.ix_(origin[own], origin[own])] for own in members]
            if seed is not None:
                rng, modes = np.random.default_rng([seed, ell]), areas * (2 * ell + 1)
                gammas = [draw_spectra(*each, rng) for each in zip(gammas, modes, strict=True)]
            row += (2 * ell + 1) / (stop**2 - start**2) * np.concatenate([*map(pack, gammas)])
        if not includes_noise:
            mean = np.average(model.noise[start:stop], 0, 2 * np.arange(start, stop) + 1)
            row[np.equal(*pairs.T)] -= mean[origin]
    noise = model.noise[ell_min : ell_max + 1, origin]
    white = np.flatnonzero((noise == noise[0]).all(axis=0))
    binned = band_edges is not None or len(values) == 1
    return Measurement(
        tuple(layout.names),
        pairs,
        (edges[:-1] + edges[1:] - 1) / 2,
        values,
        np.ones(values.shape, dtype=bool),
        windows=top_hats(edges[:-1], edges[1:]) if binned else None,
        window_index=np.arange(len(values))[:, None] if binned else None,
        nz={name: nz[key] for name in layout.names if nz and (key := name.split("@")[0]) in nz},
        includes_noise=includes_noise,
        noise={layout.names[i]: float(noise[0, i]) for i in white.tolist()},
        source="the mock",
        kinds=dict(zip(layout.names, map(kind_of, layout.kinds or ()), strict=False)),
    )


def clip_edges(edges: Sequence[int] | IntArray, ell_min: int, ell_max: int, where: str) -> IntArray:
    """The edges of the bands, or of their parts, that lie from `ell_min` to `ell_max`."""
    inside = np.unique(np.clip(check_edges(edges, where), ell_min, ell_max + 1))
    if len(inside) < 2:
        raise InputError(f"{where}: no band lies within l = {ell_min} to {ell_max}.")
    return inside


def draw_spectra(gamma: Array, modes: float, rng: np.random.Generator) -> Array:
    """(N, N) spectra measured from a number of `modes` of fields with covariance `gamma`.

    The draw is Wishart where that distribution exists: for whole `modes`, or more than N - 1.
    Otherwise it is a weighted sum over modes that has the Wishart mean and covariance.
    """
    size, whole = len(gamma), int(modes)
    try:
        factor = np.linalg.cholesky(gamma)
    except np.linalg.LinAlgError:
        raise InputError("The model's spectra plus noise are not positive definite.") from None
    if modes > size - 1:  # Bartlett's decomposition
        root = np.tril(rng.standard_normal((size, size)), -1)
        root[np.diag_indices(size)] = np.sqrt(rng.chisquare(modes - np.arange(size)))
    elif modes < 1:  # no positive weights can give this much variance
        mode = factor @ rng.standard_normal(size)
        return gamma + (np.outer(mode, mode) - gamma) / np.sqrt(modes)
    else:  # weights whose sum and sum of squares both equal `modes`
        last = (modes - np.sqrt(whole * modes * (whole + 1 - modes))) / (whole + 1)
        weights = np.r_[np.full(whole, (modes - last) / whole), max(last, 0)]
        root = rng.standard_normal((size, whole + 1)) * np.sqrt(weights)
    root = factor @ root
    return root @ root.T / modes
