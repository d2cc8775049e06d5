import bz2
import codecs
import gzip
import lzma

import numpy as np
import pytest

from cobaya_harmfish.errors import InputError
from cobaya_harmfish.tables import read_table, read_text, text

VALUES = [[0.1, 1165.5, -1.25], [0.25, 3074.0, 1e-103], [0.5, 0.002, 2.0]]
PLAIN = "z dndz bias\n0.1 1165.5 -1.25\n0.25 3074 1e-103\n0.5 2e-3 2\n"
CSV = PLAIN.replace(" ", ",")
SAME = {
    "plain": PLAIN,
    "comment": "# Survey A\n# " + PLAIN,
    "prose header": "# Columns are: z, dndz, bias\n" + PLAIN.split("\n", 1)[1],
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "commas": CSV,
    "units under the names": CSV.replace("bias\n", "bias\n-,1/deg2,-\n"),
    "commas and spaces": PLAIN.replace(" ", ", "),
    "trailing commas": CSV.replace("\n", ",\n"),
    "semicolons": PLAIN.replace(" ", ";").replace(".", ","),
    "tabs": PLAIN.replace(" ", "\t"),
    "aligning tabs": PLAIN.replace("0.1 ", "0.1\t\t").replace(" ", "\t"),
    "tabs, decimal commas": PLAIN.replace(" ", "\t").replace(".", ","),
    "spaces, decimal commas": PLAIN.replace(".", ","),
    "titles": "Table 2\n2024 release\n\n" + PLAIN.upper(),
    "spreadsheet": "Counts,,\n,,\n" + CSV + ",,\n",
    "units": CSV.replace("bias\n", "bias\n[-],[deg^-2],[-]\n"),
    "blank rows": PLAIN.replace("\n", "\n  \n"),
    "fortran": PLAIN.replace("1e-103", "1.0-103").replace("2e-3", "0.2D-02"),
    "quoted": '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
    "thousands": CSV.replace("1165.5", '"1,165.5"'),
    "minus sign": PLAIN.replace("-", "\u2212"),
    "remarks": PLAIN.replace("-1.25", "-1.25  # first bin"),
    "pandas": ",z,dndz,bias\n0,0.1,1165.5,-1.25\n1,0.25,3074,1e-103\n2,0.5,2e-3,2\n",
    "no last newline": PLAIN.rstrip(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_every_dialect_gives_the_same_table(read, form):
    table = read(SAME[form])
    assert table.values.tolist() == VALUES
    assert [name.lower() for name in table.names] == ["z", "dndz", "bias"]


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"],
)
def test_encodings(read, encoding):
    table = read(("# densit\xe9\n" + PLAIN).encode(encoding))
    assert table.values.tolist() == VALUES
    assert table.comments[0] == "densit\xe9"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("ell,lrg - elg,qso", ("ell", "lrg - elg", "qso")),
        ("ell lrg - elg qso", ("ell", "lrg - elg", "qso")),
        ("# ell  lrg - elg  qso", ("ell", "lrg - elg", "qso")),
        ("# Three word title\n# ell, lrg - elg, qso", ("ell", "lrg - elg", "qso")),
        ("lrg - elg", ("lrg", "-", "elg")),
        ("z n bias\n- galaxies -", ("z", "n", "bias")),
        ("# z n bias\n# DESI - year one", ("z", "n", "bias")),
        ("# - 1/deg2 -", ()),
    ],
)
def test_a_dash_in_a_header_is_told_from_one_in_a_row_of_units(read, header, names):
    table = read(header + "\n" + PLAIN.split("\n", 1)[1])
    assert (table.names, table.values.tolist()) == (names, VALUES)


def test_columns_by_name_or_number(read):
    table = read("name,Z,n [deg^-2]\nlow,0.1,5.5\nhigh,0.2,7\n")
    assert table.column("z", "here").tolist() == [0.1, 0.2]
    assert table.column("N", "here").tolist() == table.column(2, "here").tolist() == [5.5, 7]
    for selector, message in [("nme", "Did you mean 'name'"), (3, "0 to 2"), (0, "line 2.*'low'")]:
        with pytest.raises(InputError, match=message):
            table.column(selector, "here")


def test_an_empty_last_column_keeps_the_names(read):
    assert read("z,dndz,error\n0.1,5,\n0.2,6,\n").column("dndz", "dndz").tolist() == [5, 6]


def test_an_empty_column_does_not_shift_the_others(read):
    assert read("z\ta\tb\n0.1\t\t3\n0.2\t\t4\n").column(2, "here").tolist() == [3, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.1 1\n0.2 nan\n", "line 2.*NaN"),
        ("0.1 1\n\n0.2 inf\n", "line 3.*infinite"),
        ("0.1,,3\n0.2,2,\n", "line 1.*empty"),
        ("0.1\t\t3\n0.2\t2\t\n", "line 1.*empty"),
        ("z n\n0.1 1O\n0.2 2\n", "line 2.*'1O' is not a number"),
        ("z n\nO.1 10\n0.2 2\n", "line 2.*'O.1' is not a number"),
        ("z,n,b\nabout 0.1,1.5,2.5\n0.2,2.5,3.5\n", "line 2.*not a number"),
        ("z,n\n#DIV/0!,1\n0.2,2\n", "line 2.*not a number"),
        ("1;1,234\n2;2,345\n", "line 1.*ambiguous"),
        ("0,1;1.234\n0,2;5\n", "line 1.*ambiguous"),
        ("0.1 1 2\n0.2 1 2\n0.3 1", "line 3.*truncated"),
        ("0.1 1.25e-03\n" * 4 + "0.5 1.25e-0", "line 5.*truncated"),
        ("0.1 1.25e-03\n" * 4 + "0.5 1.2", "line 5.*truncated"),
        ("1.50e-03 1.00e-04\n1.00e-04 1.60", "line 2.*truncated"),
        ("1 2.5e-07\n2 3e-08\n3 1.25e-08\n4 1.6", "line 4.*truncated"),
        ("1 0.5\n2 1.6e-0", "line 2.*truncated"),
        ("BGS bright 0 1\nLRG 1 2.5\n", "line 2.*3 cell"),
        ("# nothing\nz n\n", "no rows"),
        ("", "no rows"),
        (codecs.BOM_UTF16_LE + PLAIN.encode("utf-16-le")[:-1], "truncated"),
        (b"PK\x03\x04\x14\x00\x08\x00" * 9, "not a text file"),
    ],
)
def test_damage_is_named(read, content, message):
    with pytest.raises(InputError, match=f"table.txt.*{message}"):
        read(content).matrix("here")


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"Cannot read.*absent"):
        read_text(tmp_path / "absent")
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    (tmp_path / "big").write_text(PLAIN)
    with pytest.raises(InputError, match="may have"):
        read_text(tmp_path / "big")


@pytest.mark.parametrize(
    ("content", "values", "warning"),
    [
        ("0,1\n0.5,1000.0\n0.6,2000.0\n", [[0.5, 1000], [0.6, 2000]], "for a header"),
        ("0 1\n0.5 1000\n0.6 2000\n", [[0.5, 1000], [0.6, 2000]], "for a header"),
        ("0,1\n0.0,5.0\n0.5,6.0\n", [[0, 5], [0.5, 6]], None),
        ("0,1,2\n0.5,0.6,7.0\n0.6,0.7,8.0\n", [[0.5, 0.6, 7], [0.6, 0.7, 8]], None),
        (",0,1\n0,0.5,7.0\n1,0.6,8.0\n", [[0.5, 7], [0.6, 8]], None),
        ("\t0\t1\n0\t0.5\t7.0\n1\t0.6\t8.0\n", [[0.5, 7], [0.6, 8]], None),
        ("   0  1\n0  0.5  7.0\n1  0.6  8.0\n", [[0.5, 7], [0.6, 8]], None),
        ('"z" "n"\n"1" 0.5 7\n"2" 0.6 8\n', [[0.5, 7], [0.6, 8]], None),
        (",0,1,\n0,0.5,7.0,\n1,0.6,8.0,\n", [[0.5, 7], [0.6, 8]], None),
        ("z 1 2\n0.5 7 8\n", [[0.5, 7, 8]], None),
        ("0 1\n0.5 1.3\n1.5 1.9\n", [[0, 1], [0.5, 1.3], [1.5, 1.9]], "for data"),
        ("z b\n0 1\n0.5 1.3\n", [[0, 1], [0.5, 1.3]], None),
        ("# z,b\n0,1\n0.5,1.3\n", [[0, 1], [0.5, 1.3]], None),
        ("0.0,1.0\n0.5,1.3\n", [[0, 1], [0.5, 1.3]], None),
        ("O 100\n0.5 200\n", [[0.5, 200]], "header, not a row"),
        ("0.1 1000\n0.2 2000\n0.3 30", [[0.1, 1000], [0.2, 2000], [0.3, 30]], "may be truncated"),
        ("2 1e-05\n1e-05 1.6", [[2, 1e-5], [1e-5, 1.6]], "may be truncated"),
    ],
)
def test_first_and_last_rows(read, caplog, content, values, warning):
    assert read(content).values.tolist() == values
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("header", ["", "name a b\n", "# a b\n", "Table 2\n"])
@pytest.mark.parametrize("labels", [("QSO", "QSO"), ("LRG", "ELG"), ("bin", "bin")])
@pytest.mark.parametrize("last", [2, 2.5])
def test_labelled_rows_are_data(read, header, labels, last):
    table = read(f"{header}{labels[0]} 0 1\n{labels[1]} 1 {last}\n")
    assert table.values[:, 1:].tolist() == [[0, 1], [1, last]]
    assert table.labels() == [0]
    assert "a b" not in header or table.index("b", "here") == 2


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_files(read, packer, monkeypatch):
    packed = packer.compress(PLAIN.encode("utf-16"))
    assert read(packed).values.tolist() == VALUES
    with pytest.raises(InputError, match=r"table\.txt.*truncated"):
        read(packed[:-9])
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    for tail in (b"", packer.compress(b"1 2\n")):  # gzip states the size of its last part only
        with pytest.raises(InputError, match=r"unpack.*may have"):
            read(packer.compress(b"1 2\n" * 1000) + tail)


@pytest.mark.parametrize("last", ["0.7", "0.7 12 -", "0.7 12 1.5e", "0.7 12 1.5", "0.7 12\n", " "])
def test_a_growing_file_loses_only_its_unfinished_row(read, last):
    assert read(PLAIN + last, growing=True).values.tolist() == VALUES


def test_a_growing_file_keeps_a_last_row_of_full_width(read):
    assert len(read("1 2.50\n2 3.50\n3 4.25", growing=True).values) == 3


def test_public_tables(public_data):
    paths = [*(public_data / "nz").iterdir(), *(public_data / "desi_lrg").iterdir()]
    for path in paths:
        np.testing.assert_array_equal(read_table(path).values, np.loadtxt(path))
    assert read_table(public_data / "nz/LRGz1_dNdz.txt").names == ("redshift", "dNdz")
    assert read_table(public_data / "nz/example_survey.txt").index("n", "here") == 2
