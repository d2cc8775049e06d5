"""What the two samplers share: their output's safety, and a model set up for derivatives."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from cobaya.collection import SampleCollection
from cobaya.log import LoggedError, get_logger
from cobaya.model import Model
from cobaya.output import Output
from cobaya.sampler import Sampler

from .._version import __version__
from ..errors import InputError
from ..files import check_writable
from ..forecast import SUFFIXES
from ..surrogate.evaluations import CHECK, EVALUATIONS
from .cmb_likelihood import CMBForecast
from .internals import caller_variable
from .likelihood import HarmonicLikelihood
from .theory import AngularSpectra

# Each sampler claims the other's too, so that a root never holds the results of two runs.
OUTPUT_SUFFIXES = (*SUFFIXES, CHECK, EVALUATIONS)


class DerivativeSampler(Sampler):
    """A sampler that differentiates the model, and writes independent samples."""

    steps: Any
    n_samples: int
    sampler_type: str
    _products: dict[str, Any]

    def get_version(self) -> str:
        return __version__

    def products(self, **kwargs: Any) -> dict[str, Any]:
        """The results by name. The root process has the samples, as "sample"."""
        return dict(self._products)

    def samples(self, to_getdist: bool = False, **kwargs: Any) -> Any:
        """The samples, as a ``SampleCollection`` or as GetDist's ``MCSamples``."""
        sample: SampleCollection | None = self._products.get("sample")
        return sample.to_getdist(model=self.model) if sample is not None and to_getdist else sample

    @classmethod
    def output_files_regexps(
        cls, output: Output, info: Any = None, minimal: bool = False
    ) -> list[tuple[re.Pattern, None]]:
        ours = [re.compile(re.escape(output.prefix + end) + "$") for end in OUTPUT_SUFFIXES]
        return [(pattern, None) for pattern in (output.collection_regexp(name=None), *ours)]

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """The only hook that runs before Cobaya writes its YAML files under the output's name."""
        if isinstance(output := caller_variable("cobaya.run", "out"), Output):
            cls._refuse_bad_output(output, input_options)
        return defaults

    @classmethod
    def check_force_resume(cls, output: Output, info: Any = None) -> None:
        cls._refuse_bad_output(output, info)
        super().check_force_resume(output, info)

    @classmethod
    def check_output(cls, output: Output, options: Mapping | None) -> None:
        """Raise an InputError for an output that must not be used."""
        try:
            for end in (*OUTPUT_SUFFIXES, ".1.txt") if output else ():
                check_writable(output.add_suffix("", "") + end, overwrite=True)
        except InputError as error:
            raise InputError(f"output: {error}") from None

    @classmethod
    def _refuse_bad_output(cls, output: Output, options: Mapping | None) -> None:
        try:
            cls.check_output(output, options)
        except InputError as error:
            raise LoggedError(get_logger(cls.__name__.lower()), "%s", str(error)) from None


def mocks(model: Model) -> list[Any]:
    """The likelihoods that are laid out at the fiducial point."""
    kinds = HarmonicLikelihood | CMBForecast
    return [one for one in model.likelihood.values() if isinstance(one, kinds)]


def spectra_theories(model: Model) -> list[AngularSpectra]:
    return [one for one in model.theory.values() if isinstance(one, AngularSpectra)]


@contextlib.contextmanager
def forecasting(model: Model) -> Iterator[None]:
    """Have our components compute only what derivatives need."""
    components = spectra_theories(model) + mocks(model)
    try:
        for component in components:
            component.set_forecasting(True)
        yield
    finally:
        for component in components:
            component.set_forecasting(False)
