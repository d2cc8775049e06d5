"""Spectra in one call, for use without Cobaya."""

import logging
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import IntArray
from ..errors import InputError
from ..survey import Survey, load_survey
from ..survey.tracers import MAX_REDSHIFT
from .cosmology import Cosmology, TabulatedCosmology
from .projector import Projector
from .result import Spectra
from .sources import EARLIEST
from .wavenumbers import boltzmann_k_max

log = logging.getLogger("harmfish")


def angular_spectra(
    survey: Any,
    cosmology: Cosmology,
    ell: ArrayLike | None = None,
    *,
    accuracy: float = 1.0,
    **parameters: float,
) -> Spectra:
    """The spectra of a survey, with `cosmology` as its fiducial one too and with no scale cut.

    `survey` is anything that the likelihood's option of that name takes. `ell` lists multipoles to
    compute, by default all from ``ell_min`` to ``ell_max``. `parameters` are the survey's nuisance
    parameters, such as ``fnl``. For many cosmologies, build a `Projector` once instead.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``. Without redshift-space
    distortions, C_l goes as the square of the bias:

    >>> real = survey | {"terms": ["density"]}
    >>> one, two = (angular_spectra(real, cosmology, ell=[20], bias_lrg=b) for b in (1, 2))
    >>> print(f"{two.cl(20)[0, 0] / one.cl(20)[0, 0]:.3f}")
    4.000
    """
    if "growth_index" in parameters:
        raise InputError("growth_index: without Cobaya, put the growth into the cosmology's table.")
    survey = load_survey(survey).bind(cosmology)
    check_coverage(survey, cosmology, np.max(survey.ell_max if ell is None else ell), accuracy)
    return Projector(survey, ell, fixed=parameters, accuracy=accuracy)(cosmology)


def check_coverage(survey: Survey, cosmology: Cosmology, last: IntArray, accuracy: float) -> None:
    """Refuse tables that end inside the survey. Warn if k is short for the multipoles `last`."""
    if not isinstance(cosmology, TabulatedCosmology):
        return
    z = max(field.window.support()[1] for field in survey.fields)
    if z > MAX_REDSHIFT:
        if z > cosmology.background_z_max or cosmology.z_max < EARLIEST:
            raise InputError(
                f"Lensing of the CMB needs distances to z = {z:g}, and power to z = {EARLIEST:g}."
            )
    elif z > cosmology.z_max + 1e-6:
        raise InputError(
            f"The survey reaches z = {z:.4g}, but the cosmology ends at {cosmology.z_max:.4g}."
        )
    if cosmology.k_max < 0.45 * (wanted := boltzmann_k_max(survey, last, accuracy)):
        log.warning(
            "P(k) ends at k = %.3g/Mpc and is extrapolated beyond. Tabulate it to %.3g/Mpc.",
            *(cosmology.k_max, wanted),
        )
