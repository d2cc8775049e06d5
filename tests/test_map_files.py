import gzip
import logging

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from cobaya_harmfish.errors import InputError
from cobaya_harmfish.sky.map_files import MapFile, read_maps

healpy = pytest.importorskip("healpy")

NSIDE = 16  # the least at which healpy packs 1024 pixels into a row
MAPS = np.random.default_rng(0).uniform(size=(3, 12 * NSIDE**2)).astype("f4").astype(float)
SEEN = MAPS[2] > 0.3
HOLES, MARKED = np.where(SEEN, MAPS, np.nan), np.where(SEEN, MAPS, healpy.UNSEEN)
SMALL = MAPS[0, :48]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sky.fits"


@pytest.fixture
def read(path):
    def read(content=None, **keys):
        if isinstance(content, np.ndarray):
            with path.open("wb") as file:
                np.save(file, content)
        elif content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_maps(MapFile.parse({"file": path, **keys}, "mask", []))

    return read


def write(path, columns, **header):
    Table(columns, meta=header).write(path, overwrite=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("nest", [False, True])
def test_what_healpy_writes(read, path, caplog, nest, partial, dtype):
    options = {"coord": "G", "column_names": ["A", "B", "C"], "column_units": "mK"}
    healpy.write_map(path, MARKED, nest=nest, partial=partial, dtype=dtype, **options)
    caplog.clear()
    maps = read()
    np.testing.assert_array_equal(maps.values, HOLES)
    assert (maps.nside, maps.nested, maps.frame, maps.unit) == (NSIDE, nest, "galactic", "mK")
    assert not caplog.text
    second = healpy.read_map(path, field=1, nest=None)
    for column in (1, "b"):
        (found,) = read(column=column).values
        np.testing.assert_array_equal(found, np.where(healpy.mask_bad(second), np.nan, second))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16, np.int32, np.int64])
def test_masks_of_booleans_and_integers(read, path, dtype):
    healpy.write_map(path, SEEN.astype(dtype), dtype=dtype)
    for content in (None, gzip.compress(path.read_bytes()), SEEN.astype(dtype)):
        maps = read(content)
        assert maps.values.tolist() == [SEEN.tolist()] and maps.values.dtype.kind == "f"
        assert (maps.frame, maps.unit) == (None, None)


@pytest.mark.parametrize(
    ("word", "frame"),
    [("C", "equatorial"), ("Q", "equatorial"), ("GALACTIC", "galactic"), ("E", "ecliptic")],
)
def test_frames(read, path, word, frame):
    write(path, {"T": SMALL}, COORDSYS=word, ORDERING="RING")
    assert read().frame == frame


def test_options_overrule_the_header_with_a_warning(read, path, caplog):
    write(path, {"T": SMALL}, COORDSYS="G", ORDERING="RING")
    maps = read(frame="icrs", ordering="NEST")
    assert (maps.frame, maps.nested) == ("equatorial", True)
    assert "says galactic" in caplog.text and "says ring" in caplog.text
    write(path, {"T": SMALL}, COORDSYS="SUPERGAL")
    maps = read()
    assert (maps.frame, maps.nested) == (None, False)
    assert "unknown COORDSYS" in caplog.text and "taken as ring" in caplog.text


def test_images_extensions_and_other_marks_of_no_value(read, path):
    header = fits.Header({"ORDERING": "NESTED", "BUNIT": "K"})
    fits.writeto(path, HOLES, header)
    maps = read()
    np.testing.assert_array_equal(maps.values, HOLES)
    assert (maps.nested, maps.unit) == (True, "K")
    second = Table({"T": np.where(SEEN, MAPS[1], -99)}, meta={"BAD_DATA": -99, "EXTNAME": "TWO"})
    parts = [fits.PrimaryHDU(), *map(fits.table_to_hdu, (Table({"T": MAPS[0]}), second))]
    fits.HDUList(parts).writeto(path, overwrite=True)
    np.testing.assert_array_equal(read().values, MAPS[:1])
    np.testing.assert_array_equal(read(hdu="two").values, HOLES[1:2])


def test_arrays_lie_either_way_and_unseen_pixels_are_counted(read, caplog):
    caplog.set_level(logging.INFO)
    for array in (MARKED, HOLES.T, MARKED.astype(">f4")):
        np.testing.assert_array_equal(read(array).values, HOLES)
    assert f"{3 * np.sum(~SEEN):,} of the {MAPS.size:,} pixels" in caplog.text


def test_hdf5_attributes(read, path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["map"] = MARKED
        file["map"].attrs.update(ordering="nested", coordsys="G")
    maps = read()
    np.testing.assert_array_equal(maps.values, HOLES)
    assert (maps.nested, maps.frame) == (True, "galactic")


def lines(form, values=SMALL):
    return "".join(form.format(i=i, v=v) + "\n" for i, v in enumerate(values))


TEXTS = {
    "bare": lines("{v}"),
    "utf-16": ("# A mask\n" + lines("{v}")).encode("utf-16"),
    "decimal commas": "mask\n" + lines("{v}").replace(".", ","),
    "numbered": lines("{i} {v}"),
    "pandas": "0\n" + lines("{v}"),
    "pandas with its index": ",0\n" + lines("{i},{v}"),
    "spreadsheet": "pixel,value,note\n-,-,-\n" + lines("{i},{v},fine") + ",,\n",
    "any order": "# ipix value\n" + "".join(reversed(lines("{i} {v}").splitlines(keepends=True))),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(read, form):
    maps = read(TEXTS[form])
    assert maps.values.tolist() == [SMALL.tolist()] and maps.nside == 2


def test_booleans_in_text(read):
    for content in (lines("{v}", SMALL > 0.5), "pixel,seen\n" + lines("{i},{v}", SMALL > 0.5)):
        assert read(content).values.tolist() == [(SMALL > 0.5).tolist()]


def test_partial_maps_in_text(read):
    expected = np.where(np.arange(48) < 20, 1, np.nan)
    # The first row, "0 1", is no header.
    for header in ("# pixel mask\n", ""):
        found = read(header + lines("{i} 1", SMALL[:20]), nside=2)
        np.testing.assert_array_equal(found.values, [expected])
    rounded = lines("{v:.2e}", np.nan_to_num(expected, nan=healpy.UNSEEN))
    np.testing.assert_array_equal(read(rounded).values, [expected])


BAD = [
    ({"T": SMALL[:47]}, {}, {}, r"47 values to a map, which is not 12 nside\^2"),
    ({"T": SMALL}, {"NSIDE": 4}, {}, "48 pixels, but an nside of 4 needs 192"),
    ({"T": SMALL}, {"NSIDE": 2}, {"nside": 4}, "does not resample"),
    ({"T": SMALL}, {"ORDERING": "SPIRAL"}, {}, "unknown ORDERING"),
    ({"T": MAPS[0, :108]}, {"ORDERING": "NESTED"}, {}, "no power of 2"),
    ({"T": SMALL}, {}, {"column": "Q"}, "no column 'Q'"),
    ({"PIXEL": [0, 48], "T": [1, 1]}, {"NSIDE": 2}, {}, "lists pixel 48"),
    ({"PIXEL": [-1, 4], "T": [1, 1]}, {"NSIDE": 2}, {}, "lists pixel -1"),
    ({"PIXEL": [3, 3], "T": [1, 1]}, {"NSIDE": 2}, {}, "more than once"),
    ({"PIXEL": [0, 4], "T": [1, 1]}, {}, {}, "needs its nside"),
    ({"PIXEL": np.arange(48)}, {}, {}, "no values"),
    ({"PIXEL": [0, 4], "T": [1, 1]}, {"NSIDE": 2**20}, {}, "GB of memory"),
    ({"UNIQ": [16, 17]}, {"ORDERING": "NUNIQ"}, {}, "multi-order"),
    ({"T": SMALL}, {"PIXTYPE": "HEALSPARSE"}, {}, "healsparse"),
    ({"RA": SMALL, "DEC": SMALL}, {}, {}, "is a catalogue"),
]


@pytest.mark.parametrize(("columns", "header", "keys", "cause"), BAD, ids=[b[3] for b in BAD])
def test_bad_maps_are_named_with_the_cause(read, path, columns, header, keys, cause):
    write(path, columns, **header)
    with pytest.raises(InputError, match=cause) as error:
        read(**keys)
    assert str(error.value).startswith("mask") and "sky.fits" in str(error.value)


def test_files_that_are_no_whole_map(read, path):
    healpy.write_map(path, MAPS[0])
    fits_file = path.read_bytes()
    read(MAPS[0])
    for content, cause in [
        (fits_file[:10_000], "truncated"),
        (path.read_bytes()[:10_000], "truncated"),
        (np.ones((48, 48)), "flat image"),
        (np.array([{}] * 48), "not a table of plain numbers"),
        ("2 polygons\npolygon 0 ( 4 caps, 1 weight, 0.1 str):\n", "mangle"),
    ]:
        with pytest.raises(InputError, match=f"sky.fits.*{cause}"):
            read(content)
