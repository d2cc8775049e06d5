"""A footprint's coupling as measured spectra: those of a model, or somebody else's."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from ..sky.coupling import Coupling
from ..sky.footprint import Footprint
from ..statistics.covariance import pack, pair_indices, unpack
from .kinds import kind_of
from .masked import MaskedBands
from .measurement import Measurement
from .mock import draw_spectra
from .model import FieldLayout, NodeModel
from .record import SkyRecord
from .windows import band_windows, single_multipoles

log = logging.getLogger("harmfish")


def on_footprint(
    names: Sequence[str], values: Array, coupling: Coupling, record: SkyRecord, **stated: Any
) -> Measurement:
    """Every pair of the fields, noise included, with `values` (B, P) in the order of `pack`."""
    return Measurement(
        tuple(names),
        np.column_stack(pair_indices(len(names))),
        coupling.centres,
        values,
        np.ones(values.shape, dtype=bool),
        windows=coupling.windows,
        window_index=np.arange(len(values))[:, None],
        sky=record,
        **{"includes_noise": True, **stated},
    )


def masked_mock(
    model: NodeModel,
    layout: FieldLayout,
    coupling: Coupling,
    seed: int | None = None,
    includes_noise: bool = True,
    **stated: Any,
) -> Measurement:
    """What would be measured of a model: on average, or with a `seed` in one draw."""
    size, bands = len(layout.names), len(coupling.centres)
    m = on_footprint(
        *(layout.names, np.zeros((bands, size * (size + 1) // 2)), coupling),
        SkyRecord(layout.f_sky, coupling.white, coupling.covariance),
        includes_noise=includes_noise,
        source="the mock",
        kinds=dict(zip(layout.names, map(kind_of, layout.kinds or ()), strict=False)),
        **stated,
    )
    everything = replace(layout, ell_min=np.zeros(size), ell_max=np.full(size, np.inf))
    view = MaskedBands(m, everything, model, independent=seed is not None)
    windows, model = view.measurement.windows, view.observed(model)
    assert windows is not None
    noise = windows @ np.vstack([model.noise, model.noise[-1]])
    values, autos = windows[:, :-1] @ model.interpolation @ pack(model.signal), np.equal(*m.pairs.T)
    if seed is not None:
        for band, (row, level) in enumerate(zip(values, noise, strict=True)):
            gamma, rng = unpack(row) + np.diag(level), np.random.default_rng([seed, band])
            modes = view.modes(band, view.signal_share(gamma, level, np.arange(size), None))
            row[:] = pack(draw_spectra(gamma, modes, rng) - np.diag(level))
    values[:, autos] += noise * includes_noise
    return replace(m, values=values if seed is None else np.linalg.solve(view.mixing, values))


def with_footprint(m: Measurement, footprint: Footprint) -> Measurement:
    """Spectra from elsewhere, with the covariance of their bands on a footprint.

    Bands that have no windows, or only top hats, are taken to be decoupled, and get its windows.
    """
    if m.windows is None and not single_multipoles(m.ell):
        raise InputError(f"{m.source}: a 'mask' needs its bands. Give data.band_edges or windows.")
    rows, index = band_windows(m)
    windows = rows.toarray()[np.where(m.mask, index, 0).max(axis=1)]
    edges = _edges(windows, m)
    try:
        own = Coupling.of(footprint, int(edges[0]), int(edges[-1]) - 1, edges.tolist())
    except InputError as error:
        cause = str(error).removeprefix("survey.bands: ").removesuffix(", or leave the key out.")
        raise InputError(f"{m.source}: {cause}, or give 'f_sky' in place of the mask.") from None
    if np.count_nonzero(windows, axis=0).max() == 1:
        log.info("%s: taken as decoupled bands, with the windows of the mask.", m.source)
        # The factor by which the bands were normalised, if any, stays.
        scale, index = windows.sum(axis=1)[:, None], np.arange(len(windows))[:, None]
        record = SkyRecord(
            footprint.f_sky, scale[:, 0] * own.white, own.covariance * scale * scale.T
        )
        return replace(m, windows=scale * own.windows, window_index=index, sky=record)
    # Their bands are the combinations of ours that agree for spectra that are level in each band.
    theirs = np.add.reduceat(np.pad(windows, [(0, 0), (0, 1)]), edges, axis=1)[:, :-1]
    white = windows.sum(axis=1)
    theirs *= (white / (theirs @ own.white))[:, None]
    return replace(m, sky=SkyRecord(footprint.f_sky, white, theirs @ own.covariance @ theirs.T))


def _edges(windows: Array, m: Measurement) -> IntArray:
    """Between neighbouring bands, the multipole at which the later one's window takes over."""
    shapes = windows / (2 * np.arange(windows.shape[1]) + 1)
    shapes /= np.max(
        shapes * (np.abs(np.arange(shapes.shape[1]) - m.ell[:, None]) < m.ell[:, None] / 2 + 1),
        axis=1,
        keepdims=True,
    )
    owner = np.where(shapes.max(axis=0) > 0.4, shapes.argmax(axis=0), -1)
    owner[0] = -1
    spans = [np.flatnonzero(owner == band) for band in range(len(windows))]
    if not all(map(len, spans)) or np.any(np.diff(np.concatenate(spans)) != 1):
        raise InputError(
            f"{m.source}: a 'mask' needs bands that follow each other without gaps, from l = 1 or "
            "above. Give the data's own covariance, or 'f_sky'."
        )
    return np.array([*(span[0] for span in spans), spans[-1][-1] + 1])
