"""A noiseless mock. It is smooth in l, so its blocks are the nodes, weighted to sum over all l."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from ..spectra.result import Spectra
from .banded_chi2 import BandedChi2, banded_chi2, require_data_memory
from .cuts import Cuts
from .derivatives import SpectraDerivative, View
from .fit import Block, Fit
from .forms import Form, Gaussian, Incomplete, Omitting, Wishart, factorise
from .patches import Patch, patches
from .slopes import BandedSlopes, ModeSlopes, Slopes, Task

log = logging.getLogger("harmfish")


class MockFit(Fit):
    """The data are the `fiducial` spectra, or those of another model, `truth`.

    `group` numbers the shell of each field. `covariance` holds, for each node, a matrix that
    stands in for the fiducial Gamma where that is inverted. `name` tells its `views` from others'.
    A `rough` one takes half the nodes, and its information is right to about 0.1%.
    """

    def __init__(
        self,
        cuts: Cuts,
        form: str,
        fiducial: Spectra,
        group: IntArray,
        truth: Spectra | None = None,
        covariance: Sequence[Array] | None = None,
        name: str = "",
        rough: bool = False,
    ) -> None:
        self._fiducial, self._group = fiducial, group
        self._truth, self._covariance = truth, covariance
        self.patches = patches(cuts, fiducial, group, rough)
        if form == "exact" and not name and any(patch.omitted for patch in self.patches):
            log.info("The exact form cannot leave out spectra: using the gaussian form.")
        self._form = "gaussian" if any(patch.omitted for patch in self.patches) else form
        self.ell_max = max((int(patch.ell[-1]) for patch in self.patches), default=0)
        self.views = [
            View(p.part, (name, i), p.signals, fiducial, {n: c.size for n, c in p.channels.items()})
            for i, p in enumerate(self.patches)
        ]
        self._forms: dict[int, list[Form]] = {}

    def describe(self) -> str:
        used = len(np.unique(np.concatenate([patch.fields for patch in self.patches])))
        return (
            f"A noiseless mock of {used} fields ({used * (used + 1) // 2:,} spectra), for l = "
            f"{self._fiducial.survey.ell_min} to {self.ell_max}, in the {self._form} form."
        )

    def _blocks(self, model: Spectra) -> Iterator[tuple[Block, Any]]:
        if not np.array_equal(model.multipoles.nodes, self._fiducial.multipoles.nodes):
            raise InputError("These spectra were computed at other multipoles than the mock's.")
        for i, (patch, banded) in enumerate(zip(self.patches, self._banded, strict=True)):
            if banded and banded.accepts(model):
                yield banded, model
                continue
            if i not in self._forms:
                self._forms[i] = self._dense_forms(patch)
            yield from zip(self._forms[i], patch.gammas(model), strict=True)

    @cached_property
    def _banded(self) -> list[BandedChi2 | None]:
        # On first use, because a forecast never evaluates chi2.
        data, stand_in = self._truth or self._fiducial, self._form != "exact" and self._covariance
        return [
            None if stand_in else banded_chi2(patch, self._form, data, self._fiducial, self._group)
            for patch in self.patches
        ]

    def _dense_forms(self, patch: Patch) -> list[Form]:
        cells = sum(own.size**2 for one in self.patches for own in one.channels.values())
        require_data_memory(8 * cells * (0.7 if self._form == "exact" else 1))
        forms: list[Form] = []
        mock = patch.gammas(self._truth or self._fiducial)
        for node, data, modes in zip(patch.channels, mock, patch.weights(), strict=True):
            if node in patch.omitted:
                ends, factor = patch.levels(node), factorise(self._inverted(patch, node))
                omitting = Omitting(factor, ends, patch.omitted[node])
                forms.append(Incomplete(data, modes[ends - 1], omitting))
            elif self._form == "exact":
                forms.append(Wishart(data, modes))
            else:
                forms.append(Gaussian(data, modes, self._inverted(patch, node)))
        return forms

    def _inverted(self, patch: Patch, node: int) -> Array:
        if self._covariance is None:
            return next(patch.gammas(self._fiducial, [node]))
        fields = patch.fields[: patch.channels[node].reach]
        return patch.channels[node].reduce(self._covariance[node][np.ix_(fields, fields)])

    def _products(
        self, derivatives: Sequence[SpectraDerivative], share: slice
    ) -> Iterator[tuple[IntArray, Array]]:
        fiducial, truth, count = self._fiducial, self._truth, len(derivatives)
        ours = nodes_of(share, len(fiducial.multipoles.nodes))
        for patch, view in zip(self.patches, self.views, strict=True):
            used = [i for i, derivative in enumerate(derivatives) if _acts(derivative, patch)]
            if not used:
                continue
            traces = self._traces(
                Task(patch, view.key, fiducial, [derivatives[i] for i in used], truth)
            )
            cells = np.array(used + [count] * bool(truth), dtype=int)
            for node in (node for node in patch.channels if node in ours):
                result = np.zeros((len(patch.levels(node)), count + 1, count + 1))
                result[:, cells[:, None], cells] = traces(node)
                yield patch.spread(node, result)

    def _traces(self, task: Task) -> Callable[[int], Array]:
        """The fastest way to a patch's traces at a node."""
        patch = task.patch
        if not self._covariance and all(
            map(patch.banded, (task.fiducial, task.truth or task.fiducial))
        ):
            return BandedSlopes(task, self._group).banded_traces
        modes = not all(own.plain for own in patch.channels.values())
        compact = not (task.fiducial.parts[patch.part].factors or patch.omitted)
        slopes = ModeSlopes(task) if modes and compact else Slopes(task)
        return lambda node: slopes.traces(node, self._inverted(patch, node))


def nodes_of(share: slice, count: int) -> list[int]:
    """One process's nodes, dealt out in pairs since a rough sum takes every second one."""
    pairs = range((count + 1) // 2)[share]
    return [node for node in range(count) if node // 2 in pairs]


def _acts(derivative: SpectraDerivative, patch: Patch) -> bool:
    own = derivative.parts[patch.part]
    noisy = derivative.noise is not None and derivative.noise[patch.fields].any()
    mixed = own.mixing is not None and own.mixing[patch.fields].data.any()
    return bool(own.dense or own.scale or noisy or mixed)
