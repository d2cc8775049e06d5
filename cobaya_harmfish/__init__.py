"""Exact angular spectra, their likelihood and Fisher forecasts, for Cobaya (arXiv:2204.05057).

Examples
--------
The examples in the other docstrings use the names that are defined here. These are a small
`survey`, and a Cobaya input `info` in which its bias is free:

>>> lrg = {"z_edges": [0.6, 0.7, 0.8], "dndz": 700, "bias": 2.0}
>>> survey = {"f_sky": 0.3, "ell_max": 40, "tracers": {"lrg": lrg}}
>>> lcdm = {"H0": 67.4, "ombh2": 0.0224, "omch2": 0.12, "As": 2.1e-9, "ns": 0.965, "mnu": 0}
>>> info = {
...     "theory": {"camb": None, "cobaya_harmfish.AngularSpectra": None},
...     "likelihood": {"cobaya_harmfish.HarmonicLikelihood": {"survey": survey}},
...     "params": lcdm | {"bias_lrg": {"prior": {"min": 0, "max": 3}, "ref": 1}},
... }

The same `cosmology` as tables, for use without Cobaya:

>>> import camb
>>> import numpy as np
>>> from cobaya_harmfish.spectra import TabulatedCosmology
>>> settings = camb.set_params(**lcdm, redshifts=np.linspace(2, 0, 15), kmax=2, WantCls=False)
>>> results = camb.get_results(settings)
>>> k, z, power = results.get_linear_matter_power_spectrum(
...     "delta_nonu", "delta_nonu", hubble_units=False, k_hunit=False
... )
>>> hubble = results.hubble_parameter(z)
>>> cosmology = TabulatedCosmology(k, z, power, z, hubble=hubble)

A `forecast` that is simple enough to check by hand:

>>> from cobaya_harmfish import Forecast
>>> forecast = Forecast(names=("H0", "bias"), fiducial=[67.4, 2], fisher=[[2, 1], [1, 1]])
>>> print(forecast.covariance.round(6))
[[ 1. -1.]
 [-1.  2.]]
"""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from ._version import __version__

if TYPE_CHECKING:
    from .analysis import Analysis, project_bins
    from .errors import InputError
    from .forecast import Forecast
    from .plugin.binned_likelihood import BinnedLikelihood
    from .plugin.cmb_likelihood import CMBForecast
    from .plugin.likelihood import HarmonicLikelihood
    from .plugin.run import load_likelihood, load_spectra, run_forecast
    from .plugin.sampler import Fisher
    from .plugin.saved_forecast import ForecastLikelihood
    from .plugin.surrogate_chain import SurrogateChain
    from .plugin.theory import AngularSpectra

__all__ = [
    "Analysis",
    "AngularSpectra",
    "BinnedLikelihood",
    "CMBForecast",
    "Fisher",
    "Forecast",
    "ForecastLikelihood",
    "HarmonicLikelihood",
    "InputError",
    "SurrogateChain",
    "__version__",
    "load_likelihood",
    "load_spectra",
    "project_bins",
    "run_forecast",
]

# Imported on first use, so that the numerical subpackages load without Cobaya.
_HOMES = {
    "Analysis": "analysis",
    "AngularSpectra": "plugin.theory",
    "BinnedLikelihood": "plugin.binned_likelihood",
    "CMBForecast": "plugin.cmb_likelihood",
    "Fisher": "plugin.sampler",
    "Forecast": "forecast",
    "ForecastLikelihood": "plugin.saved_forecast",
    "HarmonicLikelihood": "plugin.likelihood",
    "InputError": "errors",
    "SurrogateChain": "plugin.surrogate_chain",
    "load_likelihood": "plugin.run",
    "load_spectra": "plugin.run",
    "project_bins": "analysis",
    "run_forecast": "plugin.run",
}
__getattr__ = lazy_names(_HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
