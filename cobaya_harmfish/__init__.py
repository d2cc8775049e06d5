"""Exact angular spectra, their likelihood and Fisher forecasts, for Cobaya (arXiv:2204.05057)."""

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
