import gzip
import logging
import pickle
import re
import sys

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from cobaya_harmfish.errors import InputError
from cobaya_harmfish.sky.catalogue import CatalogueFile, read_catalogue, write_catalogue
from cobaya_harmfish.tables.large import limits, lines

C = constants.c.to_value("km/s")
RA = np.array([187.5, 10.125, 359.75, 95.0625, 271.5])
DEC = np.array([-0.5, 41.25, -89.5, 12.375, 66.0])
Z = np.array([0.125, 0.03125, 0.5, 1.25, 0.75])
WEIGHT = np.array([1.0, 0.5, 2.25, 1.5, 3.0])
COLUMNS = {"ra": RA, "dec": DEC, "z": Z, "weight": WEIGHT}
SKY = SkyCoord(RA * u.deg, DEC * u.deg)


def text(separator=",", **changes):
    columns = {key: values for key, values in (COLUMNS | changes).items() if values is not None}
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def renamed(header, **changes):
    return header + "\n" + text(**changes).split("\n", 1)[1]


CSV, BODY = text(), renamed("")[1:]
NAMES = ["NGC 253", "M 31", "HCG #3", "3C 273", "Abell 2"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "objects"


@pytest.fixture
def read(path):
    def read(content=None, into=None, needs_z=True, **keys):
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        source = CatalogueFile.parse({"file": path, **keys}, "catalogue", [], needs_z=needs_z)
        return read_catalogue(source, into)

    return read


def check(found, rows=slice(None), weight=WEIGHT, atol=1e-9):
    np.testing.assert_allclose(np.degrees(found.phi), RA[rows], rtol=0, atol=atol)
    np.testing.assert_allclose(90 - np.degrees(found.theta), DEC[rows], rtol=0, atol=atol)
    np.testing.assert_allclose(found.z, Z[rows], rtol=1e-12)
    assert found.weight.tolist() == weight[rows].tolist()


TEXTS = {
    "csv": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "header in a comment": "# A survey\n# " + text(" ") + "# the end\n",
    "a comment for each column": "# 1: ra\n# 2: dec\n# 3: z\n# 4: weight\n" + BODY,
    "titles and blank rows": "Version 1.2\n5\n\n" + CSV.upper().replace("\n", "\n\n"),
    "title as wide as the rows": "Galaxies in our survey\nDR 2 final release\n" + text(" "),
    "byte-order mark": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "decimal commas": text(";").replace(".", ","),
    "row of units": renamed("ra,dec,z,weight\ndeg,deg,-,-"),
    "usual names": renamed("RAJ2000,DEJ2000,z_spec,w"),
    "pandas": "".join(f"{i},{row}\n" for i, row in zip(["", *range(5)], CSV.split(), strict=True)),
    "names, commas": text(name=NAMES),
    "names, tabs": text("\t", name=NAMES),
    "names, quoted": text(" ", name=[f'"{name}"' for name in NAMES]),
    "unused gaps": text(mag=["", "NA", "12.5", "bright", ""]),
    "radians in the header": renamed(
        "ra [rad],dec [rad],z,weight", ra=np.radians(RA), dec=np.radians(DEC)
    ),
    "hours in the name": renamed("ra_hours,dec,z,weight", ra=RA / 15),
    "cz": text(z=None, cz=Z * C),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(read, form, caplog):
    check(read(TEXTS[form]))
    assert not caplog.text


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("marks", [(":", ":"), (" ", " "), ("hms", "dms")])
def test_sexagesimal_positions(read, marks, separator):
    ra, dec = SKY.ra.to_string(u.hour, sep=marks[0]), SKY.dec.to_string(sep=marks[1])
    check(read(text(separator, ra=ra, dec=dec)))


def test_sexagesimal_in_degrees_in_fits_and_with_gaps(read, path):
    ra, dec = SKY.ra.to_string(u.hour, sep=":"), SKY.dec.to_string(sep=":")
    check(read(text(" ", ra=SKY.ra.to_string(sep=":"), dec=dec)))
    check(read(text(ra=["", *ra[1:]], dec=dec)), slice(1, None))
    small = read(text(ra=Angle(RA / 15, u.deg).to_string(sep=":"), dec=dec), angle_unit="deg")
    np.testing.assert_allclose(np.degrees(small.phi), RA / 15)
    assert read(text(ra=ra, dec=dec, z=None, weight=None), needs_z=False).z is None
    Table(COLUMNS | {"ra": ra, "dec": dec}).write(path, format="fits", overwrite=True)
    check(read())


def test_columns_by_number(read, caplog):
    check(read(BODY, ra=0, dec=1, z=2, weight=3))
    # A column keeps its number although it is empty in all the rows that settle the layout.
    late = "187.5,-0.5,,0.125,7\n" * 400 + "187.5,-0.5,3,0.125,7\n"
    assert read(late, ra=0, dec=1, z=3).z.tolist() == [0.125] * 401
    assert not caplog.text
    check(read(renamed("", weight=None)), weight=np.ones(5))
    assert "taken for ra, dec and z" in caplog.text


@pytest.mark.parametrize(
    ("kind", "needs"),
    [
        ("fits", "astropy"),
        ("ascii.ecsv", "astropy"),
        ("ascii.ipac", "astropy"),
        ("votable", "astropy"),
        ("hdf5", "h5py"),
    ],
)
def test_astropy_formats_with_masked_cells(read, path, kind, needs):
    pytest.importorskip(needs)
    table = Table(COLUMNS | {"z": MaskedColumn(Z, mask=Z > 1), "name": np.array(NAMES, "S")})
    table.write(
        path, format=kind, **({"path": "t", "serialize_meta": True} if needs == "h5py" else {})
    )
    check(read(), Z <= 1)


def test_fits_extensions_scaling_units_and_vectors(read, path):
    columns = [
        fits.Column("FLUX", "3E", array=np.ones((5, 3))),
        fits.Column("FLAGS", "11X", array=np.ones((5, 11), bool)),
        fits.Column("LINES", "PJ()", array=[np.arange(n) for n in range(1, 6)]),
        fits.Column("RA", "D", unit="rad", array=np.radians(RA)),
        fits.Column("DEC", "E", unit="degree", array=DEC),
        fits.Column("Z", "I", null=-99, array=np.where(Z > 1, -99, (Z - 2) * 32)),
        fits.Column("W1", "I", bzero=32768, array=(4 * WEIGHT).astype("u2")),
        fits.Column("W2", "E", array=np.full(5, 0.25)),
        fits.Column("GOOD", "L", array=Z > 0.1),
    ]
    part = fits.BinTableHDU.from_columns(columns, name="GALAXIES")
    other = fits.BinTableHDU(Table({"a": [1]}), name="META")
    fits.HDUList([fits.PrimaryHDU(np.ones((2, 2))), other, part]).writeto(path)
    fits.setval(path, "TSCAL6", value=1 / 32, ext=2)
    fits.setval(path, "TZERO6", value=2, ext=2)
    check(read(hdu="galaxies", weight=["w1", "w2"]), Z <= 1)
    packed = gzip.compress(path.read_bytes())
    check(read(packed, hdu=2, weight=["w1", "w2"], select={"good": [1, 1]}), (Z <= 1) & (Z > 0.1))
    for keys, message in [
        ({}, r"several tables: 1 \(META\), 2 \(GALAXIES\)"),
        ({"hdu": "galaxy"}, "Did you mean 'GALAXIES'"),
        ({"hdu": 2, "weight": "flux"}, "'FLUX'.*3 numbers in each row"),
        ({"hdu": 2, "weight": "lines"}, "'LINES'.*not plain numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            read(**keys)


def test_fits_of_one_row_or_of_text(read, path):
    Table({key: values[None] for key, values in COLUMNS.items()}).write(path, format="fits")
    check(read())
    columns = [fits.Column(key, "F12.6", array=values) for key, values in COLUMNS.items()]
    fits.TableHDU.from_columns(columns).writeto(path, overwrite=True)
    check(read())


def test_numpy_files(read, path):
    for save in (
        lambda file: np.savez_compressed(file, **COLUMNS),
        lambda file: np.save(file, Table(COLUMNS).as_array().astype([(k, ">f8") for k in COLUMNS])),
    ):
        with path.open("wb") as file:
            save(file)
        check(read())
    with path.open("wb") as file:
        np.save(file, np.array([*COLUMNS.values()]).T)
    check(read(ra=0, dec=1, z=2, weight=3))


def test_hdf5_groups(read, path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w") as file:
        file["randoms/ra"], file["randoms/dec"] = RA, DEC[:4]
        for key, values in (COLUMNS | {"ra": RA / 15}).items():
            file[f"data/{key}"] = values
        file["data/ra"].attrs["unit"] = "hourangle"
    check(read(hdu="data"))
    with pytest.raises(InputError, match="several tables: /data, /randoms"):
        read()
    with pytest.raises(InputError, match="differ in length, from 4 to 5"):
        read(hdu="randoms", needs_z=False)


def test_parquet_with_nulls(read, path):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = COLUMNS | {"z": pyarrow.array(Z, mask=Z > 1), "name": NAMES}
    parquet.write_table(pyarrow.table(columns), path, row_group_size=2)
    check(read(), Z <= 1)


@pytest.mark.parametrize(("start", "package"), [(b"PAR1", "pyarrow"), (b"\x89HDF\r\n", "h5py")])
def test_a_missing_library_is_named(read, monkeypatch, start, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"objects.*needs another package.*{package}"):
        read(start + bytes(100))


def test_frames_against_astropy(read):
    galactic, ecliptic = SKY.galactic, SKY.barycentricmeanecliptic
    check(read(renamed("glon,glat,z,w", ra=galactic.l.deg, dec=galactic.b.deg), "equatorial"))
    content = renamed("p,q,z,w", ra=ecliptic.lon.wrap_at("180d").rad, dec=ecliptic.lat.rad)
    keys = {"lon": "p", "lat": "q", "frame": "ecliptic", "angle_unit": "radians"}
    check(read(content, "equatorial", **keys))
    assert read(content, **keys).frame == "ecliptic"
    found = read(content, "galactic", **keys)
    np.testing.assert_allclose(found.phi, galactic.l.rad, atol=1e-12)
    np.testing.assert_allclose(np.pi / 2 - found.theta, galactic.b.rad, atol=1e-12)


def test_stated_units(read):
    content = renamed("a,d,v,w", ra=RA / 15, z=Z * C)
    check(read(content, columns={"ra": "a", "dec": "d", "cz": "v"}, angle_unit="hours"))


def test_heliocentric_redshifts(read, caplog):
    content = renamed("ra,dec,z_helio,w")
    check(read(content))
    assert "seems heliocentric" in caplog.text
    # To first order, the Sun's motion lowers the redshifts ahead of it.
    ahead = np.cos(SKY.separation(SkyCoord(167.942, -6.944, unit="deg")).rad)
    found = read(content, "galactic", redshift_frame="heliocentric")
    np.testing.assert_allclose(C * (found.z - Z) / (1 + Z), 369.82 * ahead, atol=0.3)


@pytest.mark.parametrize("mark", ["", "nan", "NaN", "inf", "NA", "null", "--", "#N/A", "..."])
def test_rows_without_a_value_are_counted(read, caplog, mark):
    content = text(ra=[mark, *RA[1:]], dec=[mark, *DEC[1:]], weight=[*WEIGHT[:4], mark])
    check(read(content + ",,,\n"), slice(1, 4))
    assert "6 rows read, 3 dropped for a NaN" in caplog.text


def test_every_dropped_row_is_counted_once(read, caplog):
    caplog.set_level(logging.INFO)
    content = text(z=[np.nan, np.nan, *Z[2:]], weight=[1, 1, 0, 1.5, 3], mag=[20, 9, 9, 11.75, -3])
    check(read(content, select={"mag": [None, 11.75]}), slice(3, None))
    assert (
        "5 rows read, 1 dropped by 'select', 1 dropped for a NaN, infinite or blank value in 'z', "
        "1 dropped for zero weight, 2 kept"
    ) in caplog.text


def test_text_of_many_blocks(read, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 1000)
    content = CSV + BODY * 49 + "# a remark\n\n" + BODY * 49 + "1,2,?,1\n" + BODY
    with pytest.raises(InputError, match="line 499, column 'z'"):
        read(content)
    check(read(content.replace("?", "")), np.tile(np.arange(5), 100))


BAD = [
    (text(ra=np.radians(RA), dec=np.radians(DEC)), {}, "looks like radians"),
    (CSV, {"angle_unit": "rad"}, "not latitudes.*if in rad"),
    (text(ra=RA / 15), {}, "right ascension in hours"),
    (CSV, {"angle_unit": "hour"}, "not longitudes in hour"),
    (TEXTS["radians in the header"], {"angle_unit": "deg"}, "gives column 'ra .*' in rad"),
    (text(z=Z * C), {}, "not redshifts.*'cz:'"),
    (CSV, {"cz": "z"}, "not cz in km/s"),
    (text(ra=DEC, dec=RA), {}, "ra and dec swapped"),
    (CSV, {"ra": "dec", "dec": "ra"}, "Are they swapped"),
    (text(dec=[-999, *DEC[1:]]), {}, "marks such as -999"),
    (text(dec=None), {}, "no column 'dec'. Its columns are: ra, z, weight"),
    (CSV, {"z": "zz"}, "no column 'zz'"),
    (BODY, {}, "no header: give the columns' numbers"),
    (text(z=None, z_spec=Z, z_phot=Z), {}, "'z_spec' and 'z_phot' could each be 'z'"),
    (text(x=Z, y=Z), {}, "Cartesian"),
    (renamed("ra,glat,z,w"), {"dec": "glat"}, "different frames"),
    (CSV, {"weight": "z"}, "used twice"),
    (text(weight=[1, 1, -2, 1, -1]), {}, r"2 negative weight\(s\), the first in row 3"),
    (text(z=[np.nan] * 5), {}, "no rows.*left"),
    (text(ra=["abc", *RA[1:]], dec=["def", *DEC[1:]]), {}, "line 2, column 'ra': 'abc'"),
    (text(z=[*Z[:4], "#DIV/0!"]), {}, "line 6, column 'z': '#DIV/0!'"),
    (text(ra=["12:30:00", *RA[1:]]), {}, "row 2.*'10.125' is not a sexagesimal"),
    (text(ra=["12h30m00s"] + ["12d30m00s"] * 4), {}, "row 2.*another unit"),
    (text(ra=["12:30:00"] * 4 + ["12:75:00"]), {}, "row 5.*'12:75:00'"),
    (CSV + "1.5,2.5,0.5,1.0,7\n", {}, "line 7: 5 cell"),
    (CSV[:-10], {}, "line 6.*truncated"),
    (gzip.compress((CSV + BODY * 50).encode())[:-20], {}, "truncated"),
    (b"PAR1" + bytes(50), {}, "Parquet"),
    ("ra,dec,z\n", {}, "no rows"),
    ("", {}, "no rows"),
]


@pytest.mark.parametrize(("content", "keys", "cause"), BAD, ids=[case[2] for case in BAD])
def test_bad_files_are_named_with_the_cause(read, content, keys, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(content, **keys)
    assert str(error.value).startswith("catalogue") and "objects'" in str(error.value)


@pytest.mark.parametrize(
    ("content", "keys", "doubt"),
    [
        (text(ra=RA / 30), {}, "may be in hours"),
        (renamed("ra [deg],dec [deg],z,w", ra=RA / 60, dec=DEC / 60), {}, "may be in radians"),
        ("200 30 1.5 10 20 0.1\n" * 101, {"ra": 0, "dec": 3, "z": 5}, "minutes and seconds"),
        (CSV, {"frame": "galactic"}, "despite their names"),
        (text(weight=None, WEIGHT_FKP=WEIGHT), {}, "WEIGHT_FKP.*not used"),
    ],
)
def test_doubts_draw_a_warning(read, caplog, content, keys, doubt):
    read(content, **keys)
    assert any(re.search(doubt, message) for message in caplog.messages)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"wieght": "w"}, "Did you mean 'weight'"),
        ({"z": "a", "cz": "b"}, "not both"),
        ({"l": "a", "frame": "ecliptic"}, "are galactic"),
        ({"frame": "supergalactic"}, "unknown frame.*Choose from"),
        ({"angle_unit": "turns"}, "angle_unit: unknown value"),
        ({"ra": -1}, "catalogue.ra: expected a name"),
        ({"select": {"z": [2, 1]}}, "lower limit"),
        ({"hdu": 1}, "neither FITS nor HDF5"),
    ],
)
def test_bad_options(read, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(CSV, **keys)


def test_a_truncated_fits_file(read, path):
    Table({key: np.tile(values, 100) for key, values in COLUMNS.items()}).write(path, format="fits")
    whole = path.read_bytes()
    for content in (whole[:9000], whole[:4000], whole[:2880], gzip.compress(whole)[:-30]):
        with pytest.raises(InputError, match=r"objects.*truncated"):
            read(content)


def test_pickles_are_not_loaded(read, path, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    objects = np.array([Trap()] * 5)
    for save in (
        lambda file: np.save(file, objects),
        lambda file: np.savez(file, **COLUMNS | {"z": objects}),
        lambda file: pickle.dump(objects, file),
    ):
        with path.open("wb") as file:
            save(file)
        with pytest.raises(InputError, match=r"not a (table of plain numbers|text file)"):
            read()
    assert not (tmp_path / "sprung").exists()


def test_too_many_rows_are_refused_unread(read, path, monkeypatch):
    """The files are damaged further on, which would be the complaint if they were read."""
    Table(COLUMNS).write(path, format="fits")
    card = b"NAXIS2  = %20d"
    claim = path.read_bytes().replace(card % 5, card % (limits.MAX_ROWS + 1))
    with pytest.raises(InputError, match="may have 1,000,000,000"):
        read(gzip.compress(claim))
    monkeypatch.setattr(lines, "_BLOCK", 1000)
    long = (CSV + BODY * 100 + "damaged\n" + BODY * 9900).encode()
    for content in (long, gzip.compress(long)):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="may have 40,000"):
            patch.setattr(limits, "MAX_ROWS", 40_000)
            read(content)
        with monkeypatch.context() as patch, pytest.raises(InputError, match="GB of memory"):
            patch.setenv("HARMFISH_MEMORY_GB", "0.003")
            read(content)


@pytest.mark.parametrize(
    ("suffix", "needs"),
    [
        ("fits", "astropy"),
        ("csv", "numpy"),
        ("txt", "numpy"),
        ("h5", "h5py"),
        ("parquet", "pyarrow"),
    ],
)
def test_written_catalogues_are_equatorial_and_read_back(read, tmp_path, suffix, needs):
    pytest.importorskip(needs)
    out, objects = tmp_path / f"mock.{suffix}", read(CSV, "galactic")
    write_catalogue(out, objects, overwrite=False)
    check(read(out.read_bytes()))
    if needs in ("astropy", "numpy"):
        table = Table.read(out, format="fits" if suffix == "fits" else "ascii")
        np.testing.assert_allclose(table["dec"], DEC)
    with pytest.raises(InputError, match="exists"):
        write_catalogue(out, objects, overwrite=False)
    with pytest.raises(InputError, match="must end in one of"):
        write_catalogue(tmp_path / "mock.xls", objects, overwrite=False)


def test_2mrs(public_data):
    path = public_data / "twomrs" / "2MRS_group_member_catalog.dat.gz"
    option = {"file": path, "l": "long", "b": "lat", "cz": "czHelio", "select": {"Ks": [0, 11.75]}}
    found = read_catalogue(CatalogueFile.parse(option, "catalogue", []))
    b, longitude, cz, k = np.loadtxt(path, usecols=range(1, 5), unpack=True)
    assert found.frame == "galactic" and np.count_nonzero(found.z > 0) == 44_284
    expected = np.array([np.radians(90 - b), np.radians(longitude), cz / C])[:, k <= 11.75]
    np.testing.assert_allclose([found.theta, found.phi, found.z], expected, atol=1e-12)
