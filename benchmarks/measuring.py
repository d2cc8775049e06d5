"""Time and memory of `harmfish measure`, for objects in 100 shells to l = 500.

python benchmarks/measuring.py [millions ...]
"""

import subprocess
import sys
import tempfile
import time

import numpy as np
from cobaya.yaml import yaml_dump_file
from timing import _MEASURE, LIKELIHOOD, os, report, unit

from cobaya_harmfish.sky.boxes import Boxes
from cobaya_harmfish.sky.catalogue import Catalogue, write_catalogue
from cobaya_harmfish.sky.footprint import Footprint

MASK = {"include": {"dec": [-18, 80]}, "exclude": {"b": [-20, 20]}, "nside": 512}


def write_objects(path, count, footprint):
    rng, drawn = np.random.default_rng(0), int(count / footprint.f_sky)
    theta, phi = np.arccos(rng.uniform(-1, 1, drawn)), rng.uniform(0, 2 * np.pi, drawn)
    kept = rng.random(drawn) < footprint.at(theta, phi)
    z, weight = rng.uniform(0.5, 1.5, (2, kept.sum()))
    write_catalogue(path, Catalogue(theta[kept], phi[kept], z, weight, "equatorial", ""), True)


def main(millions):
    seconds = unit()
    footprint = Footprint.from_weights(Boxes.parse(MASK, "mask").weights(), "equatorial", "mask")
    tracer = {"catalogue": "g.fits", "z_edges": {"min": 0.5, "max": 1.5, "shells": 100}, "bias": 1}
    survey = {"mask": MASK, "ell_max": 500, "tracers": {"g": tracer}}
    with tempfile.TemporaryDirectory() as folder:
        yaml_dump_file(f"{folder}/run.yaml", {"likelihood": {LIKELIHOOD: {"survey": survey}}})
        for count in millions:
            write_objects(f"{folder}/g.fits", 1e6 * count, footprint)
            command, start = (
                ["harmfish", "measure", "run.yaml", "-o", "out.npz", "-f"],
                time.perf_counter(),
            )
            done = subprocess.run(
                [sys.executable, "-c", _MEASURE, *command],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "2"},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(done.stderr)
            wall, (cpu, peak) = time.perf_counter() - start, map(float, done.stdout.split())
            report(f"{count:g} million objects: CPU time ({cpu:.0f} s)", cpu / seconds)
            report("    wall time on two threads", wall, 300, "s")
            report("    peak memory", peak * 1024 / 1e9, 4, "GB")


if __name__ == "__main__":
    main([float(count) for count in sys.argv[1:]] or [1, 5, 10, 20])
