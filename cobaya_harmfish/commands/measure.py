"""Measure every spectrum of a run file's catalogues and maps, for the option `data`.

harmfish measure run.yaml -o spectra.npz
harmfish measure run.yaml -o spectra.fits --bands 10 --catalogue lrg=mock_17.fits

The ending sets the format: .npz, .txt, or .fits, .sacc, .hdf5 or .h5 (SACC). The file also holds
the band windows, the noise, n(z) and the footprint's coupling. A picture of the mask, n(z) and the
spectra is written beside it, as a .png of the same name. No Boltzmann code is called.
"""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice
from ._bands import add_bands, band_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", metavar="RUN.yaml")
    add("-o", "--output", required=True, metavar="OUT")
    add_bands(parser)
    add(
        *("--catalogue", "--catalog"),
        action="append",
        default=[],
        metavar="[TRACER=]FILE",
        help="a file to read in place of a tracer's own, such as a mock",
    )
    add("--picture", metavar="IMAGE", help="another name for the picture: .png, .pdf, .svg ...")
    add("--likelihood", metavar="NAME", help="which one, if the run file has several")
    add("-f", "--force", action="store_true", help="overwrite the output and the picture")


def run(arguments: argparse.Namespace) -> None:
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    from ..analysis.measuring import measure
    from ..data import save_measurement
    from ..data.formats import check_output
    from ..plots.measured import plot_measured
    from ..plots.output import check_picture, write_picture
    from ..plugin.run import read_run, search_folders, survey_options
    from ..survey import load_survey

    output, force = arguments.output, arguments.force
    check_output(output, force)
    check_picture(picture := arguments.picture or Path(output).with_suffix(".png"), force)
    info = read_run(arguments.run_file)
    found, name = survey_options(info), arguments.likelihood
    if name not in found and (name or len(found) != 1):
        raise InputError(
            f"--likelihood: choose one that has a survey. There are: {list(found) or 'none'}."
        )
    options = found[name or next(iter(found))]
    folders = search_folders(info, options)
    overrides = _other_catalogues(arguments.catalogue, options["survey"], folders)
    if bands := band_option(arguments):
        overrides["bands"] = bands
    survey = load_survey(options["survey"], folders, overrides=overrides)
    _check_not_input(output, survey)
    with logging_redirect_tqdm():
        m = measure(survey, progress=lambda fields: tqdm(fields, "Transforms", unit=" fields"))
    save_measurement(m, output, force)
    print(
        f"Wrote {output}: {len(m.pairs):,} spectra of {len(m.names)} fields in {len(m.ell)} bands, "
        f"with centres from l = {m.ell[0]:g} to {m.ell[-1]:g}."
    )
    write_picture(lambda: plot_measured(survey, m), picture, force)
    print(f"Wrote {picture}")


def _other_catalogues(given: Sequence[str], survey: Any, folders: list[Path]) -> dict[str, Any]:
    """The survey's keys for --catalogue. Such a file has the usual columns."""
    from ..survey.keys import tracer_types

    known, tracers = tracer_types(survey, tuple(folders)) if given else {}, {}
    for entry in given:
        name, _, file = ("", "", entry) if os.path.isfile(entry) else entry.rpartition("=")
        if not name and len(known) > 1:
            raise InputError(f"--catalogue: say whose '{file}' is, as {next(iter(known))}={file}.")
        name = check_choice(name or next(iter(known), ""), known, "--catalogue")
        tracers[name] = {"catalogue": os.path.abspath(os.path.expanduser(file))}
    return {"tracers": tracers} if tracers else {}


def _check_not_input(output: str, survey: Any) -> None:
    """Not even --force writes over what is being measured."""
    sources: list[Any] = [survey.sky.mask, survey.sky.randoms] if survey.sky else []
    for tracer in survey.tracers:
        sources += [*tracer.catalogues, *(tracer.maps.files if tracer.maps else ())]
    for source in (one for one in sources if hasattr(one, "path")):
        if os.path.realpath(source.path) == os.path.realpath(output):
            raise InputError(f"--output: '{output}' is the file of {source.where}. Choose another.")
