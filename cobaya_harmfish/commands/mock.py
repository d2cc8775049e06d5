"""Write mock spectra or a mock catalogue of a run file's survey, at its fiducial point.

harmfish mock run.yaml -o mock.npz
harmfish mock run.yaml -o mock.fits --seed 1 --bands 20
harmfish mock run.yaml -o galaxies.fits --catalogue --seed 1

Spectra are for the option `data`. The ending sets their format: .fits, .sacc, .hdf5 or .h5 (SACC),
.npz or .txt. The file holds every pair of fields from the survey's ell_min to its ell_max; the fit
applies the scale cuts.

A catalogue is for `harmfish measure`. It is log-normal and Poisson-sampled on the survey's mask,
as .fits, .csv, .txt, .parquet or .hdf5. With several tracers, each has a file: galaxies_NAME.fits.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, check_integer
from ..logs import quiet
from ._bands import add_bands, band_option

if TYPE_CHECKING:
    from ..plugin.likelihood import HarmonicLikelihood


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", metavar="RUN.yaml")
    add("-o", "--output", required=True, metavar="OUT")
    add("--catalogue", "--catalog", action="store_true", help="draw galaxies, and not spectra")
    add("--seed", type=int, help="draw a random sky (default: the model itself, with no scatter)")
    add_bands(parser)
    add("--no-noise", action="store_true", help="subtract the noise from the auto-spectra")
    add("--likelihood", metavar="NAME", help="which one, if the run file has several")
    add("-f", "--force", action="store_true", help="overwrite the output")


def run(arguments: argparse.Namespace) -> None:
    from ..data.formats import check_output
    from ..plugin.run import load_likelihood, read_run, search_folders, survey_options
    from ..sky.catalogue import check_catalogue_output

    if arguments.catalogue and (arguments.bands or arguments.no_noise):
        raise InputError("--bands and --no-noise apply to spectra, and not to a --catalogue.")
    check = check_catalogue_output if arguments.catalogue else check_output
    check(arguments.output, arguments.force)
    if arguments.seed is not None:
        check_integer(arguments.seed, "--seed")
    info = read_run(arguments.run_file)
    for name, options in survey_options(info).items():
        chosen = arguments.likelihood in (None, name)
        if chosen and options.get("truth") is not None:
            raise InputError(
                "truth: a mock file is made at the fiducial point. Write the true model into "
                "'survey' and 'params' of a copy of the run file, and mock that."
            )
        if not _needs_data(options, search_folders(info, options), chosen):
            options["data"] = None
    write = _write_catalogues if arguments.catalogue else _write_spectra
    write(load_likelihood(info, arguments.likelihood), arguments)


def _write_spectra(likelihood: "HarmonicLikelihood", arguments: argparse.Namespace) -> None:
    from ..data import make_mock, save_measurement
    from ..data.footprints import masked_mock
    from ..data.layout import distributions, field_layout, node_model
    from ..data.masked import modelled_top
    from ..data.mock import clip_edges
    from ..data.spectra_file import check_finite
    from ..plugin.run import uncut_spectra
    from ..sky.coupling import Coupling

    survey, bands = likelihood.projector.survey, band_option(arguments)
    layout = field_layout(survey, likelihood.last_multipoles)
    first, last, edges = survey.ell_min, survey.ell_max, None
    if bands is not None:
        edges = [*range(first, last + 1, bands), last + 1] if isinstance(bands, int) else bands
        edges = clip_edges(edges, first, last, "--bands").tolist()
        # The range that a fit of these bands models, so that it has the same nodes in l.
        first, last = edges[0], edges[-1] - 1
    span = (1, modelled_top(last)) if survey.masked else (first, last)
    spectra = uncut_spectra(likelihood, ell_range=span)
    model = node_model(spectra)
    check_finite(model.signal, spectra.multipoles.nodes)
    stated: dict[str, Any] = {"includes_noise": not arguments.no_noise, "nz": distributions(survey)}
    if survey.sky and survey.masked:
        coupling = Coupling.of(survey.sky.footprint, first, last, bands or survey.sky.bands)
        mock = masked_mock(model, layout, coupling, arguments.seed, **stated)
    else:
        mock = make_mock(model, layout, first, last, edges, arguments.seed, **stated)
    check_finite(mock.values, mock.ell)
    save_measurement(mock, arguments.output, arguments.force)
    print(
        f"Wrote {arguments.output}: {len(mock.pairs):,} spectra of {len(mock.names)} fields in "
        f"{len(mock.ell)} {'bands' if edges or survey.masked else 'multipoles'}, l = {first} to "
        f"{last}."
    )


def _write_catalogues(likelihood: "HarmonicLikelihood", arguments: argparse.Namespace) -> None:
    from ..analysis.measuring import highest_multipole
    from ..analysis.mock_catalogues import MockCatalogues, check_drawable
    from ..data.masked import modelled_top
    from ..plugin.run import uncut_spectra
    from ..sky.catalogue import check_catalogue_output, write_catalogue

    check_drawable(survey := likelihood.projector.survey)
    path, names = Path(arguments.output), [tracer.name for tracer in survey.tracers]
    paths = [path] if len(names) == 1 else [path.with_stem(f"{path.stem}_{n}") for n in names]
    for path in paths:
        check_catalogue_output(path, arguments.force)
    spectra = uncut_spectra(likelihood, ell_range=(1, modelled_top(highest_multipole(survey))))
    catalogues = MockCatalogues(spectra).draw(arguments.seed or 0)
    for name, path in zip(names, paths, strict=True):
        write_catalogue(path, catalogues[name], arguments.force)
        print(f"Wrote {path}: {len(catalogues[name].weight):,} objects of {name}.")


def _needs_data(options: Mapping[str, Any], folders: Sequence[Path], chosen: bool) -> bool:
    """Whether a likelihood keeps its data: if they exist, and it is another or needs their n(z)."""
    from ..data import DataOptions
    from ..survey import load_survey

    exist = False
    try:
        exist = bool(DataOptions.parse(options.get("data"), folders))
        if chosen:
            with quiet():
                load_survey(options["survey"], folders)
    except InputError:
        return exist
    return not chosen
