"""Finding out which format a chain has, and reading it.

GetDist's loader is not used: it unpickles a cache, writes one, and lets YAML build objects.
"""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from ..errors import InputError, check_number
from ..files import PathLike
from ..machine import require_memory
from ..statistics.algebra import SingularFisherError, invert
from ..tables import Table, read_head, read_table, read_text
from . import cobaya_yaml, cosmomc, cosmosis, emcee, montepython
from .chain import Chain
from .columns import read_rows
from .description import Description
from .matrices import holds_matrix, read_matrix
from .neutrinos import with_mass_share
from .roots import beside, possible_roots, sample_files, stem
from .samples import assemble

log = logging.getLogger("harmfish")

_DESCRIPTIONS = (".paramnames", ".updated.yaml", "__full.yaml")
_NOT_SAMPLES = (".yaml", ".paramnames", ".json", ".ranges", ".summary")


def load_chain(root: PathLike, burn_in: float = 0.3) -> Chain:
    """Read a chain, or a covariance or Fisher matrix with named parameters.

    Parameters
    ----------
    root
        The root or any file of a Cobaya, CosmoMC or MontePython chain; or the file of CosmoSIS
        or emcee, of a table with named columns, or of the matrix.
    burn_in
        Fraction of each file's rows to drop. Nested samples, independent draws and chains that
        record their burn-in as removed lose none.

    Examples
    --------
    >>> samples = np.random.default_rng(0).normal([67.4, 0.96], [1, 0.01], (1000, 2))
    >>> np.savetxt("samples.txt", samples, header="H0 ns")
    >>> chain = load_chain("samples.txt", burn_in=0.3)
    >>> chain.names, chain.samples.shape
    (('H0', 'ns'), (700, 2))
    """
    burn_in = check_number(burn_in, "burn_in", at_least=0)
    if burn_in >= 1:
        raise InputError(f"burn_in: expected a fraction below 1, got {burn_in:g}.")
    if path := matrix_file(root):
        return _from_matrix(path)
    name, files = _locate(root)
    if not files:
        raise InputError(
            f"No chain at '{root}': looked for '{name}.1.txt', '{name}_1.txt' and '{name}.txt'."
        )
    size = sum(path.stat().st_size for path in files)
    require_memory(6 * size, f"Reading the chain '{name}'", "Thin it first.")
    log.info("Reading %s.", ", ".join(path.name for path in files))
    about = _describe(name, files[0])
    if emcee.is_backend(files[0]):
        tables = [emcee.read_backend(files[0], about.names)]
    else:
        tables = [read_table(path, growing=True) for path in files if _has_rows(path)]
        if tables and cosmosis.named(tables[0]):
            tables = [cosmosis.named(table) or table for table in tables]
            about = _describe(name, files[0], tables[0])
    if not tables:
        raise InputError(f"The chain '{name}' has no samples.")
    cosmomc.apply_properties(about, name)
    rows = [read_rows(table, about.names, about.sampled) for table in tables]
    return assemble(name, rows, about, burn_in)


def matrix_file(root: PathLike) -> Path | None:
    """The file of the matrix that `root` names, if it names one."""
    given = Path(root).expanduser()
    files = [given] if _is_data(given) else _locate(root)[1]
    if not files and (path := beside(stem(given), ".fisher") or beside(str(given), ".fisher")):
        return path
    return files[0] if len(files) == 1 and holds_matrix(files[0]) else None


def _is_data(path: Path) -> bool:
    return path.is_file() and not path.name.removesuffix(".gz").endswith(_NOT_SAMPLES)


def _locate(root: PathLike) -> tuple[str, Sequence[Path]]:
    """The root, and the files of samples."""
    path = Path(root).expanduser()
    given = str(path) + ("/" if str(root).endswith("/") else "")
    for name in possible_roots(given):
        files = sample_files(name)
        if files and (name == given or _description(name) or _are_parts(files)):
            return name, files
    if _is_data(path):
        return stem(path), [path]
    folder = path.parent if path.name == "log.param" else path
    return given, montepython.folder_files(folder)


def _are_parts(files: Sequence[Path]) -> bool:
    """Whether files without a description look like those of one run, not of 2015 and 2018."""
    path = files[0]
    if len(files) > 1 and not re.search(r"(?<!\d)[01]\.txt", path.name):
        return False
    first = read_head(path).lstrip(b"\xef\xbb\xbf# ").split(b"\n")[0].lower()
    return first.startswith(b"weight") or b"--" in first or "__" in path.name


def _description(root: str) -> Path | None:
    return next((path for end in _DESCRIPTIONS if (path := beside(root, end))), None)


def _describe(root: str, file: Path, table: Table | None = None) -> Description:
    """From the files beside `file`, or from the comments of CosmoSIS's `table`."""
    source = _description(root)
    try:
        if table:
            source = file
            return cosmosis.describe(table)
        if source and ".yaml" in source.suffixes:
            return cobaya_yaml.describe(root, source)
        named = cosmomc.describe(root, source) if source else None
        source = file.with_name("log.param")
        return montepython.describe(file, named) or Description()
    except (yaml.YAMLError, AttributeError, TypeError, LookupError, ValueError) as error:
        raise InputError(f"'{source}' does not describe a chain: {error}") from None


def _has_rows(path: Path) -> bool:
    """A chain that has just started may have only its header, or half a row."""
    if path.stat().st_size > 100_000 or read_head(path).startswith(b"\x93NUMPY"):
        return True
    lines = [line.strip() for line in read_text(path).split("\n")[:-1]]
    return any(line and not line.startswith("#") for line in lines)


def _from_matrix(path: Path) -> Chain:
    matrix = read_matrix(path)
    keep = np.diag(matrix.values) > 0  # CosmoMC writes zeros for a parameter that it did not vary.
    names = tuple(name for name, kept in zip(matrix.names, keep, strict=True) if kept)
    values = matrix.values[np.ix_(keep, keep)]
    if not names:
        raise InputError(f"The matrix '{path}' holds only zeros.")
    if matrix.is_fisher:
        log.info("'%s' is read as a Fisher matrix.", path)
        try:
            values = invert(values, names)
        except SingularFisherError as error:
            raise InputError(f"'{path}': {error}") from None
    elif matrix.is_fisher is None:
        log.warning(
            "'%s' is read as a covariance matrix, though nothing shows that it is not a Fisher "
            "matrix. Say which by the ending .covmat or .fisher.",
            path,
        )
    renames = matrix.renames
    if "m_ncdm" in names and (about := _describe(stem(path), path)).class_arguments is not None:
        renames = with_mass_share(renames, about.class_arguments | about.fixed)
    return Chain(
        root=str(path),
        names=names,
        sampled=names,
        covmat=values,
        centre=matrix.fiducial,
        labels=matrix.labels,
        renames=renames,
    )
