"""Run files, used from Python or from the command line."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.input import load_info_overrides, update_info
from cobaya.model import Model, get_model
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior
from cobaya.run import run
from cobaya.sampler import get_sampler
from cobaya.tools import resolve_packages_path
from cobaya.typing import InputDict
from cobaya.yaml import yaml_load_file
from numpy.typing import ArrayLike

from ..analysis.cost import FreeParameter
from ..analysis.scans import SCANS, with_setting
from ..chains.roots import belongs_to
from ..errors import InputError, check_choice, check_integer, check_number
from ..files import PathLike, find_file
from ..forecast import Forecast
from ..logs import log
from ..spectra import Spectra
from ..survey.scales import MAX_MULTIPOLE
from ..tables.yaml_text import yaml_text
from .fiducial import fiducial_point
from .likelihood import HarmonicLikelihood, file_folders
from .posterior import surveys
from .theory import AngularSpectra

RunFile = Mapping[str, Any] | PathLike

FISHER, SURROGATE = "cobaya_harmfish.Fisher", "cobaya_harmfish.SurrogateChain"
RUN_KEYS = tuple(InputDict.__annotations__)
MAX_SINGLE_MULTIPOLE = 100_000
_MODEL_BLOCKS = ("theory", "likelihood", "params", "prior", "auto_params", "packages_path", "debug")


def read_run(info: RunFile) -> dict[str, Any]:
    """A copy of a Cobaya input, given as a dictionary or as the name of a YAML file."""
    if not isinstance(info, Mapping):
        path = find_file(info, "run file")
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"run file: '{path}' is not a .yaml file.")
        return read_run(yaml_load_file(str(path), yaml_text(path, "run file")))
    for key in ("theory", "likelihood", "params", "prior"):
        if not isinstance(info.get(key) or {}, Mapping):
            raise InputError(f"{key}: expected indented lines 'name: ...', got {info[key]!r}.")
    return dict(load_info_overrides(info))


def survey_options(blocks: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each likelihood that has a survey, by its name."""
    entries = (blocks.get("likelihood") or {}).items()
    return {name: own for name, own in entries if isinstance(own, dict) and "survey" in own}


def search_folders(blocks: Mapping[str, Any], options: Mapping[str, Any]) -> list[Path]:
    """Where the likelihood with these `options` will look for files."""
    packages = blocks.get("packages_path") or resolve_packages_path()
    return file_folders(options.get("path"), packages)


def fisher_options(blocks: Mapping[str, Any]) -> Mapping[str, Any]:
    """Those that a run file gives the `Fisher` sampler."""
    samplers = blocks.get("sampler")
    own = samplers.get(FISHER) if isinstance(samplers, Mapping) else None
    if not isinstance(own or {}, Mapping):
        raise InputError(f"sampler: expected lines 'option: value' under {FISHER}, got {own!r}.")
    return own or {}


def run_forecast(
    info: RunFile, output: PathLike | None = None, *, force: bool = False, **options: Any
) -> Forecast:
    """Forecast for a Cobaya input, whichever sampler it names.

    `options` are those of the `Fisher` sampler. Nothing is written unless `output` is given.

    Examples
    --------
    With the `info` of ``help(cobaya_harmfish)``, or the name of a run file:

    >>> result = run_forecast(info, convergence=False)
    >>> print(f"{result.sigma['bias_lrg']:.3f}")
    0.026
    """
    blocks = read_run(info)
    own = {**fisher_options(blocks), **options}
    blocks["sampler"] = {FISHER: ({} if output else {"n_samples": 0}) | own}
    chain = blocks["sampler"][FISHER].get("chain")
    if output and chain and belongs_to(str(chain), str(output)):
        raise InputError(f"chain: '{chain}' is also the output. Choose another output.")
    blocks["resume"] = blocks["force"] = False
    _, sampler = run(blocks, output=str(output) if output else False, force=force)
    return sampler.products()["forecast"]


def scan_forecasts(info: RunFile, key: str, values: Iterable[float]) -> dict[float, Forecast]:
    """A forecast for each value of `key`, "k_max" (in 1/Mpc) or "shell_width". Nothing is written.

    The value replaces that of every tracer in every survey. There are no convergence reports.
    """
    check_choice(key, SCANS, "key")
    result, original = {}, read_run(info)
    for value in sorted({check_number(value, key, above=0) for value in values}):
        blocks = read_run(original)
        if not (found := survey_options(blocks)):
            raise InputError(f"likelihood: none has a survey whose '{key}' could be changed.")
        for options in found.values():
            folders = search_folders(blocks, options)
            options["survey"] = with_setting(options["survey"], key, value, folders)
        reports = dict.fromkeys(("convergence", "linear_share", "gaussianity"), False)
        result[value] = run_forecast(blocks, None, n_samples=0, **reports)
    return result


def load_model(blocks: Mapping[str, Any], timing: bool = False) -> Model:
    """The Cobaya model of a run file's `blocks`. With `timing`, its components are timed."""
    own = {key: blocks[key] for key in _MODEL_BLOCKS if key in blocks}
    return get_model(own | ({"timing": True, "stop_at_error": True} if timing else {}))


def check_parameter(name: str, entry: Any, needs_ref: bool) -> None:
    """Refuse an entry of ``params`` whose prior or ``ref`` cannot be used."""
    if isinstance(entry, Mapping) and "prior" in entry:
        prior = Prior(Parameterization({name: dict(entry)}, ignore_unused_sampled=True))
        (ref,), (low, high) = prior.ref_pdf, prior.pdf[0].support()
        centre = ref.mean() if hasattr(ref, "mean") else ref
        if needs_ref and np.isnan(centre):
            raise InputError(f"params.{name}: has no fiducial value. Give it a 'ref'.")
        if centre < low or centre > high:
            raise InputError(f"params.{name}: 'ref' is {centre:g}, outside [{low:g}, {high:g}].")


def sampler_options(name: str, options: Any) -> dict[str, Any]:
    """A sampler's options with its defaults. Unknown ones are refused."""
    return update_info({"sampler": {name: options}})["sampler"][name]


def start_sampler(model: Model, name: str, options: Mapping[str, Any]) -> None:
    """Let a sampler check its options against a model, and go no further."""
    get_sampler({name: dict(options)}, model)


def boltzmann_seconds(theories: Iterable[Any]) -> float:
    """The time of one call of these timed theories, but for ours."""
    timers = [one.timer for one in theories if not isinstance(one, AngularSpectra)]
    return sum(timer.get_time_avg() for timer in timers if timer.n)


def free_parameters(model: Model) -> list[FreeParameter]:
    """The sampled parameters of a model that was loaded with `timing`."""
    result, theories = [], list(model.theory.values())
    for (name, value), pdf in zip(
        fiducial_point(model, [], {}).items(), model.prior.pdf, strict=True
    ):
        users = [one for one in model.sampled_dependence[name] if one in theories]
        slow = any(isinstance(one, AngularSpectra) for one in users)
        low, high = pdf.support()
        prior = f"uniform on [{low:g}, {high:g}]"
        if pdf.dist.name != "uniform":
            prior = f"{pdf.dist.name}, " + ", ".join(f"{k} {v:g}" for k, v in pdf.kwds.items())
        result.append(FreeParameter(name, value, prior, boltzmann_seconds(users), slow))
    return result


def load_likelihood(info: RunFile, name: str | None = None) -> HarmonicLikelihood:
    """The `HarmonicLikelihood` of a Cobaya input, ready at its fiducial point.

    `name` chooses among several. Its Cobaya model is ``likelihood.provider.model``.

    Examples
    --------
    With the `info` of ``help(cobaya_harmfish)``, the errors of the spectra in a band of l:

    >>> likelihood = load_likelihood(info)
    >>> likelihood.covariance(range(20, 30)).error_bars().shape
    (2, 2)
    """
    found = surveys(load_model(read_run(info)))
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        raise InputError(
            f"likelihood: choose a HarmonicLikelihood by name. There are: {list(found) or 'none'}."
        )
    return found[name]


def load_spectra(info: RunFile, ell: ArrayLike | None = None, name: str | None = None) -> Spectra:
    """The spectra of a Cobaya input's survey at the fiducial point, with no scale cut.

    They are computed at exactly the multipoles `ell`, or else over the survey's whole range.

    Examples
    --------
    With the `info` of ``help(cobaya_harmfish)``, or the name of a run file:

    >>> spectra = load_spectra(info, ell=[10, 30])
    >>> spectra.fields, spectra.cl().shape
    (['lrg_000', 'lrg_001'], (2, 2, 2))
    """
    chosen = check_multipoles(ell)
    return uncut_spectra(load_likelihood(info, name), ell=chosen)


def check_multipoles(ell: ArrayLike | None) -> tuple[int, ...] | None:
    """Refuse, before any work, multipoles at which spectra cannot be computed."""
    chosen = None if ell is None else tuple(check_integer(x, "ell") for x in np.ravel(ell).tolist())
    if (top := max(chosen or [0])) > MAX_SINGLE_MULTIPOLE:
        raise InputError(f"ell: {top:,} is above the limit of {MAX_SINGLE_MULTIPOLE:,}.")
    if top > MAX_MULTIPOLE:
        log.warning("ell: %d is above any survey's ell_max, and may take very long.", top)
    return chosen


def uncut_spectra(likelihood: HarmonicLikelihood, **multipoles: Any) -> Spectra:
    """A likelihood's fiducial spectra, for the `ell` or `ell_range` of a `Request`."""
    theory, values = likelihood.theory, likelihood.fiducial_values
    request = replace(likelihood.request, **{"ell_range": None, "scale_cut": False, **multipoles})
    model = likelihood.provider.model
    if not theory.covers(request):
        model.add_requirements({"angular_spectra": {"uncut": replace(request, tables_only=True)}})
    constants = model.parameterization.constant_params()
    projector = request.projector(theory.fiducial.tables, constants, theory.accuracy)
    free = {name: values[name] for name in projector.free}
    return projector(theory.fiducial.cosmology(values), **free)
