"""Log-normal catalogues of a survey's galaxies."""

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_integer
from ..logs import log
from ..machine import require_memory
from ..sky.catalogue import Catalogue
from ..sky.lognormal import LogNormal, Sampler
from ..spectra import Spectra
from ..survey.survey import Field, Survey
from ..survey.windows import Shell

_TOLERANCE = 0.01
_SKEWED = 0.5


def check_drawable(survey: Survey) -> None:
    """Refuse a survey of which no catalogue can be drawn."""
    if survey.sky is None or survey.sky.randoms:
        raise InputError("survey: a mock catalogue needs one 'mask', not 'randoms' or 'combine'.")
    if survey.distance_bins is not None:
        raise InputError("survey.distance_bins: a mock catalogue needs the spectra between bins.")
    for field in survey.fields:
        if field.tracer.kind != "galaxies" or not isinstance(field.window, Shell):
            raise InputError(
                f"survey.tracers.{field.tracer.name}: only galaxies with 'z_edges' can be drawn as "
                "a catalogue. 'use' can leave the tracer out."
            )
    _ = survey.sky.footprint


class MockCatalogues:
    """Objects on a survey's footprint, whose shells have these `spectra` and their shot noise.

    The `spectra` should run from l = 1 to somewhat beyond the last multipole that will be fitted.

    Examples
    --------
    >>> from cobaya_harmfish import Analysis
    >>> cap = {"mask": {"include": {"dec": [60, 90]}}, "ell_max": 40, "tracers": {"lrg": lrg}}
    >>> objects = MockCatalogues(Analysis(cap, cosmology).spectra()).draw(seed=1)["lrg"]
    >>> print(f"{len(objects.z):.0e}")
    4e+05
    """

    def __init__(self, spectra: Spectra) -> None:
        check_drawable(survey := spectra.survey)
        assert survey.sky
        self._survey, self._footprint = survey, survey.sky.footprint
        self._densities = 1 / spectra.noise_model.level
        count = self._densities.sum() * self._footprint.area
        require_memory(100 * count, f"A catalogue of {count:.2g} objects", "Lower 'dndz'.")
        cl = np.pad(spectra.cl(), [(spectra.ell[0], 0), (0, 0), (0, 0)])
        if np.isnan(cl).any():
            raise InputError("spectra: a mock catalogue needs them without the survey's 'k_max'.")
        self._fields = LogNormal(cl)
        self._sampler = Sampler(self._footprint, self._fields.nside)
        if (variance := self._fields.variance.max()) > _SKEWED:
            log.warning(
                "The log-normal fields have variances up to %.2g, so they are far from Gaussian. "
                "Fits of an amplitude to such mocks scatter by more than their quoted errors.",
                variance,
            )
        fitted = slice(max(survey.ell_min, 1), survey.ell_max + 1)
        total = np.sqrt(np.einsum("lii->li", cl[fitted]) + spectra.noise_model.level)
        errors = np.abs(self._fields.achieved - cl)[fitted] / total[:, None] / total[:, :, None]
        if errors.max() > _TOLERANCE:
            log.warning(
                "No log-normal fields have these spectra. The mock's differ by up to %.1f%% "
                "of signal plus noise, at l = %d. Wider shells or a lower ell_max will help.",
                *(100 * errors.max(), fitted.start + errors.max(axis=(1, 2)).argmax()),
            )

    def draw(self, seed: int) -> dict[str, Catalogue]:
        """A catalogue for each tracer, with its rows in random order."""
        rng, rows = np.random.default_rng(check_integer(seed, "seed")), []
        shells = self._survey.fields, self._densities, self._fields.densities(rng)
        for field, mean, density in zip(*shells, strict=True):
            theta, phi = self._sampler.draw(mean * density, rng)
            rows.append(np.array([theta, phi, _redshifts(field, len(phi), rng)]))
        result = {}
        for name in (tracer.name for tracer in self._survey.tracers):
            own = np.hstack([rows[i] for i in self._survey.fields_of(name)])
            theta, phi, z = own[:, rng.permutation(own.shape[1])]
            frame = self._footprint.frame
            result[name] = Catalogue(theta, phi, z, np.ones(len(z)), frame, f"the mock of {name}")
        return result


def _redshifts(field: Field, count: int, rng: np.random.Generator) -> Array:
    """Observed redshifts that follow n(z) between a shell's edges."""
    edges = np.linspace(field.window.z_min, field.window.z_max, 201)
    density = field.window.density((edges[1:] + edges[:-1]) / 2)
    total = np.append(0, np.cumsum(density + 1e-12 * (density.max() or 1)))
    # Off the edges by more than a text file's rounding.
    return np.interp(rng.random(count) * total[-1], total, edges).clip(
        edges[0] + 1e-7, edges[-1] - 1e-7
    )
