"""CPU time and peak memory to read a catalogue, and how they grow with its rows."""

import argparse
import gzip
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from cobaya_harmfish.sky.catalogue import Catalogue, CatalogueFile, read_catalogue, write_catalogue

FORMATS = ("fits", "fits.gz", "csv", "gaps.csv", "csv.gz", "parquet", "h5")
BLOCK = 100_000


def objects(rows):
    random = np.random.default_rng(0).uniform
    angles = np.arccos(random(-1, 1, rows)), random(0, 2 * np.pi, rows)
    return Catalogue(*angles, random(0, 1, rows), random(0.5, 2, rows), "equatorial", "")


def write(path, rows):
    """Four columns in full precision. Text repeats one block, as it is slow to write."""
    plain = path.with_suffix("") if path.suffix == ".gz" else path
    write_catalogue(plain, objects(BLOCK if plain.suffix == ".csv" else rows), overwrite=True)
    if plain.suffix == ".csv":
        header, *lines = plain.read_text().splitlines(keepends=True)
        if "gaps" in path.name:  # one row in a hundred lacks its position and redshift
            lines[::100] = [",,NA,1.0\n"] * len(lines[::100])
        block = "".join(lines)
        with plain.open("w") as file:
            file.writelines([header] + [block] * (rows // BLOCK))
    if plain != path:
        with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as packed:
            shutil.copyfileobj(source, packed)


def read(path):
    import astropy.coordinates  # noqa: F401  (its import is not timed)

    start = time.process_time()
    read_catalogue(CatalogueFile.parse(path, "catalogue", []), "galactic")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="a multiple of a million")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    args = parser.parse_args()
    # A new process for each step, so that its peak memory is its own.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    for suffix in args.formats:
        found = []
        for rows in (args.rows // 10, args.rows):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"objects.{suffix}")
                pool.submit(write, path, rows).result()
                found.append(pool.submit(read, path).result())
        (tenth, _), (seconds, peak) = found
        print(f"{suffix:9} {seconds:5.1f} s {peak:5.2f} GB {seconds / tenth:5.1f} x a tenth of it")


if __name__ == "__main__":
    main()
