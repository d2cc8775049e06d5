"""Our own format: the arrays of a `Measurement` in a NumPy archive."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..machine import require_memory
from .kinds import read_kinds
from .matrices import read_covariance
from .measurement import Measurement, check_centres, check_version
from .options import DataOptions
from .record import SkyRecord

_VERSION = "harmfish_data_version"


def read(options: DataOptions) -> Measurement:
    """Read an archive, checking the type and shape of every array."""
    source = f"'{options.file}'"
    arrays = _load(Path(options.file or ""), source, options.covariance == "file")

    def take(key: str, kinds: str, *shape: int | None) -> Any:
        if key not in arrays:
            raise InputError(f"{source}: the array '{key}' is missing.")
        array = arrays[key]
        fits = array.ndim == len(shape) and array.size > 0
        fits = fits and all(b in (None, a) for a, b in zip(array.shape, shape, strict=True))
        if not fits or array.dtype.kind not in kinds:
            wanted = {"U": "text", "b": "true or false", "iu": "integers", "fiu": "numbers"}[kinds]
            raise InputError(
                f"{source}: '{key}' must hold {wanted} in shape "
                f"{str(shape).replace('None', 'any')}, and holds {array.dtype} in {array.shape}."
            )
        return array.astype({"iu": int, "fiu": float}.get(kinds, array.dtype), copy=False)

    def positions(key: str, count: int, *shape: int | None) -> Any:
        array = take(key, "iu", *shape)
        if array.min() < 0 or array.max() >= count:
            raise InputError(f"{source}: '{key}' must lie from 0 to {count - 1}.")
        return array

    if _VERSION not in arrays:
        raise InputError(
            f"{source} is not a file of measured spectra: it has no '{_VERSION}'. "
            "To read its arrays as columns, list them in data.spectra."
        )
    check_version(take(_VERSION, "iu").item(), source)
    names = tuple(take("names", "U", None).tolist())
    pairs = np.sort(positions("pairs", len(names), None, 2), axis=1)
    ell = take("ell", "fiu", None)
    check_centres(ell, source)
    if (np.diff(ell) <= 0).any() or len(np.unique(pairs, axis=0)) < len(pairs):
        raise InputError(f"{source}: 'ell' must increase, and no pair may be given twice.")
    shape = (len(ell), len(pairs))
    values = take("values", "fiu", *shape)
    mask = take("mask", "b", *shape) if "mask" in arrays else np.ones(shape, dtype=bool)
    more: dict[str, Any] = {}
    if "windows" in arrays:
        index = arrays.get("window_index")
        more["windows"] = take("windows", "fiu", len(ell) if index is None else None, None)
        arrays.setdefault("window_index", np.arange(len(ell))[:, None])
        width = len(pairs) if index is not None and index.size > len(ell) else 1
        more["window_index"] = positions("window_index", len(more["windows"]), len(ell), width)
    size = int(np.count_nonzero(mask))
    if isinstance(options.covariance, Path):
        more["covariance"] = read_covariance(options.covariance, np.arange(size), size)
    elif "covariance" in arrays:
        more["covariance"] = take("covariance", "fiu", size, size)
    if "includes_noise" in arrays:
        more["includes_noise"] = take("includes_noise", "b").item()
    if "noise" in arrays:
        noise = zip(names, take("noise", "fiu", len(names)).tolist(), strict=True)
        more["noise"] = {name: value for name, value in noise if not np.isnan(value)}
    if "types" in arrays:
        types = zip(names, take("types", "U", len(names)).tolist(), strict=True)
        more["kinds"] = read_kinds({name: kind for name, kind in types if kind}, source)
    if "sky" in arrays:
        bands = take("band_covariance", "fiu", 3, len(ell), len(ell))
        more["sky"] = SkyRecord.from_text(take("sky", "U").item(), len(ell), source, bands)
    nz = {name: f"nz_{i}" for i, name in enumerate(names) if f"nz_{i}" in arrays}
    more["nz"] = {name: tuple(take(key, "fiu", 2, None)) for name, key in nz.items()}
    return Measurement(names, pairs, ell, values, mask, source=source, **more)


def _load(path: Path, source: str, with_covariance: bool) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as members:
            size = sum(member.file_size for member in members.infolist())
        require_memory(size, source, "Store fewer spectra, or wider bands.")
        with np.load(path, allow_pickle=False) as archive:
            wanted = [key for key in archive.files if with_covariance or key != "covariance"]
            return {key: np.asarray(archive[key]) for key in wanted}
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{source} is truncated, or is not an .npz archive of plain arrays ({error})."
        ) from None


def write(measurement: Measurement, path: Path) -> None:
    """Write an archive that needs no pickle."""
    m = measurement
    arrays: dict[str, Any] = {
        _VERSION: m.version,
        "names": np.array(m.names),
        "pairs": m.pairs,
        "ell": m.ell,
        "values": m.values,
        "mask": None if m.mask.all() else m.mask,
        "windows": m.windows,
        "window_index": m.window_index,
        "covariance": m.covariance,
        "includes_noise": m.includes_noise,
        "noise": [m.noise.get(name, np.nan) for name in m.names] if m.noise else None,
        "types": [m.kinds.get(name, "") for name in m.names] if m.kinds else None,
        "sky": m.sky and m.sky.as_text(covariance=False),
        "band_covariance": m.sky and m.sky.covariance,
        **{f"nz_{i}": m.nz.get(name) for i, name in enumerate(m.names)},
    }
    with path.open("wb") as stream:
        np.savez(stream, **{key: value for key, value in arrays.items() if value is not None})
