"""Hand a survey and its spectra to the code that fits or mocks data."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, IntArray
from ..spectra.result import Spectra
from ..statistics.cuts import Cuts
from ..statistics.derivatives import SpectraDerivative
from ..survey.survey import Survey
from .model import FieldLayout, NodeModel

_POINTS, _GAP = 101, 1e-8


def field_layout(survey: Survey, last: IntArray, cuts: Cuts | None = None) -> FieldLayout:
    """The survey's fields, used up to the multipoles `last` and combined as by the `cuts`."""
    number = {tracer: i for i, tracer in enumerate(survey.tracers)}
    cover = [[f.tracer.name in region.tracers for f in survey.fields] for region in survey.regions]
    layout = FieldLayout(
        [field.name for field in survey.fields],
        np.array([number[field.tracer] for field in survey.fields]),
        np.array([field.tracer.ell_min for field in survey.fields]),
        last,
        survey.regions[0].f_sky,
        survey.edges,
        (np.array([region.f_sky for region in survey.regions]), np.array(cover)),
        bins=survey.distance_bin,
        in_use=survey.pairs_in_use if survey.pair_cuts else None,
        kinds=[field.tracer.kind for field in survey.fields],
        beam=np.array([field.noise.beam(field.window) for field in survey.fields]),
    )
    return replace(layout, combine=cuts.matrix) if cuts else layout


def distributions(survey: Survey) -> dict[str, tuple[Array, Array]]:
    """z and dN/dz of each field, to be interpolated linearly. A step has a point on either side."""
    tables = {}
    for field in (field for field in survey.fields if field.tracer.kind != "cmb_lensing"):
        window, (low, high) = field.window, field.window.support()
        knots = np.clip(window.knots(), low, high)
        z = np.unique(np.r_[np.linspace(low, high, _POINTS), knots].round(7))
        below, above = window(np.maximum(z - _GAP, 0)), window(z + _GAP)
        steps = np.abs(above - below) > 1e-4 * above.max()
        z = np.sort(np.r_[z[~steps], z[steps] - _GAP, z[steps] + _GAP])
        z = z[(z >= low) & (z <= high)]
        tables[field.name] = z, window(z)
    return tables


def node_model(spectra: Spectra, interpolation: Array | None = None) -> NodeModel:
    """The spectra at their nodes. Pass an earlier result's `interpolation` to reuse it."""
    nodes = spectra.multipoles.nodes
    if interpolation is None:
        interpolation = np.zeros((nodes[-1] + 1, len(nodes)))
        interpolation[nodes[0] :] = spectra.multipoles.weights(spectra.ell)
    signal = np.array([spectra.at_node(node) for node in range(len(nodes))])
    return NodeModel(signal, interpolation, spectra.noise(np.arange(nodes[-1] + 1)))


def node_derivative(
    derivative: SpectraDerivative, fiducial: Spectra, interpolation: Array
) -> NodeModel:
    """A derivative of the `fiducial` spectra, in the form of `node_model`."""
    signal = np.array([derivative.signal(node, fiducial) for node in range(interpolation.shape[1])])
    noise = fiducial.noise(np.arange(len(interpolation)))
    return NodeModel(
        signal, interpolation, noise * (0 if derivative.noise is None else derivative.noise)
    )
