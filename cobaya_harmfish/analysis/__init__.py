"""A survey, its data and a cosmology, joined into chi2 and a forecast. Cobaya is not imported."""

from .direct import Analysis, project_bins
from .measuring import measure
from .mock_catalogues import MockCatalogues

__all__ = ["Analysis", "MockCatalogues", "measure", "project_bins"]
