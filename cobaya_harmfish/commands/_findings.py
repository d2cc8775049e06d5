"""Every error and warning of a run file. A part that fails does not hide those of the others."""

import contextlib
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..analysis.inputs import Inputs, read_survey
from ..chains import load_chain
from ..chains.roots import belongs_to, sample_files
from ..data import DataOptions, load_measurement
from ..errors import InputError, check_choice, suggestion
from ..files import check_writable
from ..plugin import run
from ..plugin.sampler_base import OUTPUT_SUFFIXES
from ..spectra.nuisance import check_parameters, nuisance_parameters
from ..statistics.forms import FORMS
from ..statistics.semi_analytic import INVERSES
from ..survey.free import FREE
from ._failure import describe

_STEMS = "|".join(stem for stem, _ in FREE.values())
_SURVEYS_OWN = rf"fnl|growth_index|({_STEMS}|amp|alpha_perp|alpha_par|z_shift|z_width)_\w+"
# It takes the place of a survey with faults, so that the cosmology can still be tried.
_STAND_IN = {
    "f_sky": 1,
    "ell_max": 10,
    "tracers": {"a": {"z_edges": [0.5, 1], "dndz": 1000, "bias": 1}},
}
_INPUTS = ("form", "data", "truth", "inverse")
_UNKNOWN = object()
_NO_DATA = {"likelihood": {"one": None}, "params": {"x": {"prior": [0, 2], "ref": 1}}}


class Findings:
    """The `errors` and `warnings` of a run file, and its Cobaya `model` if that could be made."""

    def __init__(self, path: str) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self.model: Any = None
        self.blocks: dict[str, Any] = {}
        with self._listening(), self._noted():
            self.blocks = run.read_run(path)
            for part in (self._keys, self._model, self._sampler, self._output):
                with self._noted():
                    part()

    @contextlib.contextmanager
    def _noted(self, where: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Cobaya and the Boltzmann codes raise all kinds
            text = describe(error)
            for line in text.splitlines() if isinstance(error, InputError) else [text]:
                line = " ".join(line.split())
                if not any(line in known or known in line for known in self.errors):
                    self.errors.append(line if line.startswith(where) else f"{where}: {line}")

    @contextlib.contextmanager
    def _listening(self) -> Iterator[None]:
        """Keep everybody's warnings, and show nothing."""

        def keep(entry: logging.LogRecord) -> bool:
            if entry.levelno == logging.WARNING and entry.getMessage() not in self.warnings:
                self.warnings.append(entry.getMessage())
            return False

        handlers = list(logging.root.handlers)
        for handler in handlers:
            handler.addFilter(keep)
        try:
            yield
        finally:
            for handler in handlers:
                handler.removeFilter(keep)

    def _keys(self) -> None:
        for key in (key for key in self.blocks if key not in run.RUN_KEYS):
            if (hint := suggestion(key, run.RUN_KEYS)).startswith("Did"):
                self.warnings.append(f"{key}: Cobaya ignores this key. {hint}")

    def _model(self) -> None:
        blocks, before = self.blocks, len(self.errors)
        params, likelihoods = dict(blocks.get("params") or {}), dict(blocks.get("likelihood") or {})
        surveys = run.survey_options(blocks)
        known = {name: self._likelihood(options) for name, options in surveys.items()}
        if broken := [name for name, own in known.items() if own is None]:
            likelihoods |= {n: _stand_in(surveys[n]) for n in broken}
        ours = {name: item for own in known.values() for name, item in (own or {}).items()}
        stated = {name for own in surveys.values() for name in own.get("fiducial") or ()}
        # Another component, or a function, may take a name that only looks like one of ours.
        alone = len(likelihoods) == len(surveys) and len(blocks.get("theory") or ()) <= 2
        alone &= not broken and "lambda" not in str([params, blocks.get("prior")])
        for name, entry in list(params.items()):
            count, nuisance = len(self.errors), re.fullmatch(_SURVEYS_OWN, str(name))
            with self._noted(f"params.{name}"):
                run.check_parameter(name, entry, needs_ref=name in ours and name not in stated)
                check_parameters([name] if nuisance and alone else [], ours)
            if len(self.errors) > count and not nuisance:
                params[name] = _fixed_value(entry)
            elif len(self.errors) > count or (nuisance and broken and name not in ours):
                del params[name]
        whole, warned = len(self.errors) == before, len(self.warnings)
        if any(entry is _UNKNOWN for entry in params.values()):
            return
        with self._noted():
            model = run.load_model(
                blocks | {"params": params, "likelihood": likelihoods}, timing=True
            )
            self.model = model if whole else None
        if broken:
            del self.warnings[warned:]

    def _likelihood(self, options: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """Its nuisance parameters, unless it has faults."""
        folders = run.search_folders(self.blocks, options)
        own = {key: options[key] for key in _INPUTS if key in options}
        with self._noted():
            return Inputs(options.get("survey"), folders, **own).nuisance
        for key, choices in (("form", FORMS), ("inverse", INVERSES)):
            with self._noted():
                check_choice(own.get(key, next(iter(choices))), choices, key)
        data = None
        with self._noted():
            if own.get("data") is not None:
                load_measurement(DataOptions.parse(own["data"], folders))
                data = own["data"]
        count = len(self.errors)
        with self._noted():
            nuisance_parameters(read_survey(options.get("survey"), data, folders)[0])
        if data is None and own.get("data") is not None:
            # The data that could not be read may be where the n(z) was to come from.
            self.errors[count:] = [e for e in self.errors[count:] if "give either 'dndz'" not in e]
        return None

    def _sampler(self) -> None:
        samplers = self.blocks.get("sampler")
        if not samplers:
            self.warnings.append("sampler: is missing, and cobaya-run needs one.")
            return
        if not isinstance(samplers, Mapping) or len(samplers) > 1:
            raise InputError(f"sampler: expected one sampler and its options, got {samplers!r}.")
        ((name, options),) = samplers.items()
        run.sampler_options(name, None)
        valid = {}
        for key, value in (options or {}).items():
            with self._noted():
                run.sampler_options(name, {key: value})
                valid[key] = value
        if name not in (run.FISHER, run.SURROGATE):
            return
        if valid.get("chain") and valid.get("centre_on_chain") is True:
            del valid["centre_on_chain"]  # it would run the Boltzmann code again
        chain = {key: valid.pop(key) for key in ("chain", "burn_in") if key in valid}
        if not self.model:
            valid.pop("steps", None)  # like the chain's names, they need the real parameters
            if chain.get("chain") is not None:
                with self._noted():
                    load_chain(chain["chain"], run.sampler_options(name, chain)["burn_in"])
            chain = {}
        model = self.model or run.load_model(_NO_DATA)
        for own in (chain, *({key: value} for key, value in valid.items())):
            with self._noted():
                run.start_sampler(model, name, own)

    def _output(self) -> None:
        if not (root := self.blocks.get("output")):
            return
        root, options = str(root), run.fisher_options(self.blocks)
        if options.get("chain") and belongs_to(str(options["chain"]), root):
            raise InputError(
                f"chain: '{options['chain']}' is also the output. Choose another output."
            )
        start = root if root.endswith("/") else f"{root}."
        with self._noted("output"):
            check_writable(f"{start}updated.yaml", overwrite=True)
        ours = [Path(start + end[1:]) for end in OUTPUT_SUFFIXES]
        used = [path for path in (*sample_files(root), *ours) if path.is_file()]
        if used and self.blocks.get("force"):
            self.warnings.append(f"output: with 'force', a run replaces '{used[0]}' and its kin.")
        elif used and not self.blocks.get("resume"):
            raise InputError(
                f"output: '{root}' is in use ('{used[0]}' exists). Choose another, or run with "
                "--force or --resume."
            )


def _fixed_value(entry: Any) -> Any:
    """The value at which to hold a parameter whose prior has a fault."""
    ref = entry.get("ref") if isinstance(entry, Mapping) else None
    ref = ref.get("loc") if isinstance(ref, Mapping) else ref
    return ref if isinstance(ref, float | int) else _UNKNOWN


def _stand_in(options: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: options[key] for key in options if key not in _INPUTS}
    if isinstance(stated := kept.get("fiducial"), Mapping):
        kept["fiducial"] = {k: v for k, v in stated.items() if not re.fullmatch(_SURVEYS_OWN, k)}
    return kept | {"survey": _STAND_IN}
