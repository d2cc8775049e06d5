"""This package, at its defaults."""

from timing import LIKELIHOOD, median_time, quiet_model

from cobaya_harmfish.spectra import Projector
from cobaya_harmfish.survey import load_survey

from .task import PARAMS, Answer, Case, camb_cosmology, camb_tables, tabulated, timed

SETTINGS = {"thin": {}, "wide": {}}


def run(case: Case, accuracy: float = 1) -> Answer:
    """The total is a whole step in cosmology through Cobaya, and then the spectra at every l."""
    info = {
        "theory": {
            "camb": {"extra_args": {"num_massive_neutrinos": 0}},
            "cobaya_harmfish.AngularSpectra": {"accuracy": accuracy},
        },
        "likelihood": {LIKELIHOOD: {"survey": case.survey()}},
        "params": PARAMS | {"mnu": 0, "H0": {"prior": {"min": 40, "max": 100}, "ref": 67.0}},
    }
    model, building = timed(quiet_model, info)

    def step(h0):
        model.loglike([h0])
        return model.likelihood[LIKELIHOOD].current_spectra().cl()

    _, first = timed(step, 66.9)
    total = median_time(step, [67.1, 67.2, 67.3, 67.4, 67.5])
    tables = camb_tables(2)
    projector = Projector(load_survey(case.survey()).bind(camb_cosmology()), accuracy=accuracy)
    projection = median_time(lambda _: projector(tabulated(*tables)).cl(), range(5))
    return Answer(step(PARAMS["H0"]), camb_cosmology(), total, projection, building + first)
