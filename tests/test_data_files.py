import gzip
import logging
import sys
from dataclasses import replace

import numpy as np
import pytest
from data_toys import fit_file, gammas, scaled, toy

from cobaya_harmfish.data import (
    DataFit,
    DataOptions,
    load_measurement,
    make_mock,
    multipole_range,
    save_measurement,
)
from cobaya_harmfish.errors import InputError

EDGES = [2, 10, 20, 30, 41]
MODEL, LAYOUT = toy(names=["lrg_001", "lrg_000", "elg"])


def load(option):
    return load_measurement(DataOptions.parse(option))


def saved(folder, suffix, measurement=None):
    if suffix not in (".npz", ".txt"):
        pytest.importorskip("sacc")
    path = folder / f"mock{suffix}"
    save_measurement(measurement or make_mock(MODEL, LAYOUT, 2, 40, EDGES, 1), path, True)
    return path


@pytest.mark.parametrize("suffix", [".fits", ".sacc", ".hdf5", ".h5", ".npz", ".txt"])
@pytest.mark.parametrize(("edges", "includes_noise"), [(None, True), (EDGES, False)])
def test_round_trip(tmp_path, suffix, edges, includes_noise):
    nz = {"elg": (np.linspace(0.1, 1, 7), np.arange(7) / 3)}
    mock = make_mock(MODEL, LAYOUT, 2, 40, edges, includes_noise=includes_noise, nz=nz)
    path = saved(tmp_path, suffix, mock)
    back = load(path)
    np.testing.assert_array_equal(back.values, mock.values)
    np.testing.assert_array_equal(back.nz["elg"], nz["elg"])
    assert (back.includes_noise, back.noise) == (includes_noise, mock.noise)
    for form in ("exact", "gaussian"):
        fit = DataFit(back, DataOptions(), LAYOUT, form, MODEL)
        assert abs(fit.chi2(MODEL)) < 1e-9 and fit.chi2(scaled(MODEL, noise=1.1)) > 1
    with pytest.raises(InputError, match="exists"):
        save_measurement(mock, path)


@pytest.mark.parametrize("suffix", [".fits", ".hdf5", ".npz"])
def test_ragged_data_with_their_own_windows_and_covariance(tmp_path, suffix):
    rng, mock = np.random.default_rng(0), make_mock(MODEL, LAYOUT, 2, 40, EDGES, 1)
    mask = rng.random(mock.mask.shape) < 0.8
    root = 1e-6 * rng.normal(size=(mask.sum(), 60))
    mock = replace(
        mock,
        mask=mask,
        windows=np.tile(mock.windows, (6, 1)) * rng.uniform(0.5, 1.5, (24, 41)),
        window_index=np.arange(24).reshape(6, 4).T,
        covariance=root @ root.T,
    )
    spectra = gammas(MODEL)[:, *mock.pairs.T]
    model = np.einsum("bpl,lp->bp", mock.windows[mock.window_index], spectra)
    kept = np.broadcast_to(mock.ell < 30, mask.T.shape)[mask.T]
    residual = (mock.values - model).T[mask.T][kept]
    expected = residual @ np.linalg.solve(mock.covariance[np.ix_(kept, kept)], residual)
    path = saved(tmp_path, suffix, mock)
    np.savetxt(tmp_path / "cov.txt", mock.covariance)
    for covariance in ("file", tmp_path / "cov.txt"):
        fit = fit_file({"file": path, "covariance": covariance, "ell_max": 30}, MODEL, LAYOUT)
        assert fit.chi2(MODEL) == pytest.approx(expected, 1e-9)
    with pytest.raises(InputError, match="cannot hold"):
        saved(tmp_path, ".txt", mock)


def test_a_foreign_sacc_file(tmp_path, caplog):
    """Shuffled points, swapped pairs, top-hat windows, another probe, gzip and other names."""
    sacc = pytest.importorskip("sacc")
    mock, file = make_mock(MODEL, LAYOUT, 2, 40, EDGES, 1), sacc.Sacc()
    for name in "abc":
        file.add_tracer("NZ", name, np.arange(3.0), np.ones(3), quantity="galaxy_density")
    file.add_data_point("galaxy_shear_cl_ee", ("a", "a"), 1.0, ell=5.0)
    windows = [sacc.TopHatWindow(*EDGES[band : band + 2]) for band in range(4)]
    for band, pair in np.random.default_rng(1).permutation(np.argwhere(mock.mask)):
        tracers = ["abc"[i] for i in mock.pairs[pair][::-1]]
        value, tags = mock.values[band, pair], {"ell": mock.ell[band], "window": windows[band]}
        file.add_data_point("galaxy_density_cl", tracers, value, **tags)
    file.save_fits(str(tmp_path / "a.fits"))
    path = tmp_path / "a.sacc.gz"
    path.write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    option = {"file": path, "fields": dict(zip("abc", LAYOUT.names, strict=True))}
    with pytest.raises(InputError, match="does not say whether"):
        load(option)
    with caplog.at_level(logging.INFO, "harmfish"):
        fit = fit_file({**option, "includes_noise": True}, MODEL, LAYOUT)
    flat = (mock.windows > 0) / np.diff(EDGES)[:, None]  # SACC's top hat is constant
    direct = DataFit(replace(mock, windows=flat), DataOptions(), LAYOUT, "exact", MODEL)
    assert fit.chi2(MODEL) == pytest.approx(direct.chi2(MODEL), 1e-10)
    assert "galaxy_shear_cl_ee" in caplog.text
    assert load({**option, "includes_noise": True}).nz.keys() == set(LAYOUT.names)


def test_a_foreign_text_table(tmp_path):
    """Descending l, UTF-16, decimal commas and capitals, with windows given in three ways."""
    mock = make_mock(MODEL, LAYOUT, 2, 40, EDGES, 1)
    rows = [["ELL", *(mock.label(pair).upper() for pair in range(6))]]
    rows += [map(repr, row) for row in np.column_stack([mock.ell, mock.values])[::-1].tolist()]
    text = "Spectra\r\n" + "".join(";".join(row).replace(".", ",") + "\r\n" for row in rows)
    (tmp_path / "cl.csv").write_bytes(text.encode("utf-16"))
    np.savetxt(tmp_path / "rows.txt", mock.windows)
    np.savetxt(tmp_path / "columns.txt", np.column_stack([np.arange(41), mock.windows.T])[2:])
    expected = DataFit(mock, DataOptions(), LAYOUT, "exact", MODEL).chi2(MODEL)
    base = {"file": "cl.csv", "includes_noise": True}
    for more in ({"band_edges": EDGES}, {"window": "rows.txt"}, {"window": "columns.txt"}):
        options = DataOptions.parse(base | more, [tmp_path])
        fit = DataFit(load_measurement(options), options, LAYOUT, "exact", MODEL)
        assert fit.chi2(MODEL) == pytest.approx(expected, 1e-10)
    base["file"] = tmp_path / "cl.csv"
    with pytest.raises(InputError, match="cannot count"):
        fit_file(base, MODEL, LAYOUT)
    with pytest.raises(InputError, match="band of its own"):
        load(base | {"band_edges": [2, 20, 41]})
    np.savetxt(tmp_path / "shifted.txt", mock.windows[:, 8:])
    with pytest.raises(InputError, match="must be that of l = 0"):
        load(base | {"window": tmp_path / "shifted.txt"})


def test_fields_must_match_unless_a_subset_is_asked_for(tmp_path):
    path = saved(tmp_path, ".npz")
    layout = replace(LAYOUT, names=["lrg_001", "lrg_000", "qso"])
    with pytest.raises(InputError, match=r"Only in the data: elg\. Only in the survey: qso"):
        fit_file(path, MODEL, layout)
    for more, points in [
        ({"fields": {"elg": "qso"}}, 24),
        ({"fields": {"elg": None}}, 12),
        ({"pairs": ["lrg_000", "lrg_000:lrg_001"]}, 8),
        ({"fields": {"elg": "qso"}, "ell_min": 10, "ell_max": {"qso": 20}}, 12),
    ]:
        assert fit_file({"file": path, **more}, MODEL, layout).n_points == points


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"file": "absent.npz"}, "not found"),
        ({"covarience": "file"}, "Did you mean 'covariance'"),
        ({"covariance": "file"}, "has no covariance"),
        ({"includes_noise": False}, "states the opposite"),
        ({"includes_noise": "yes"}, "true or false"),
        ({"pairs": "autos"}, "Did you mean 'auto'"),
        ({"pairs": [["elg", "lgr_000"]]}, "no field 'lgr_000'"),
        ({"fields": {"egl": "elg"}}, "no field 'egl'"),
        ({"fields": {"elg": "qso"}}, "survey has no field 'qso'"),
        ({"fields": {"elg": "lrg_000"}}, "two fields"),
        ({"ell_min": 100}, "leave no band"),
        ({"band_edges": EDGES}, "its own windows"),
    ],
)
def test_bad_options(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        fit_file({"file": saved(tmp_path, ".npz"), **more}, MODEL, LAYOUT)


@pytest.mark.parametrize("suffix", [".fits", ".hdf5", ".npz", ".txt"])
def test_damaged_files(tmp_path, suffix):
    path = saved(tmp_path, suffix)
    content = path.read_bytes()
    for size in (0, len(content) // 2, 9 * len(content) // 10, len(content) - 3):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=rf"mock\{suffix}.*(truncated|no rows)"):
            load(path)
    mock = make_mock(MODEL, LAYOUT, 2, 40)
    mock.values[3, 1] = np.nan
    with pytest.raises(InputError, match=rf"mock\{suffix}.*lrg_001:lrg_000.*NaN"):
        load(saved(tmp_path, suffix, mock))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((24, 24)), "not positive definite"),
        (np.tri(24), "not symmetric"),
        (np.eye(25), "24 points"),
        (np.eye(24)[:20], "square"),
        (np.full((24, 24), np.nan), "NaN"),
    ],
)
def test_bad_covariances(tmp_path, matrix, message):
    np.savetxt(tmp_path / "cov.txt", matrix)
    option = {"file": saved(tmp_path, ".npz"), "covariance": tmp_path / "cov.txt"}
    with pytest.raises(InputError, match=f"cov.txt.*{message}"):
        fit_file(option, MODEL, LAYOUT)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"harmfish_data_version": 4}, "Upgrade"),
        ({"names": np.array([{}], dtype=object)}, "plain arrays"),
        ({"values": np.ones((4, 5))}, r"'values' must hold numbers in shape \(4, 6\)"),
        ({"pairs": np.full((6, 2), 3)}, "from 0 to 2"),
    ],
)
def test_bad_archives(tmp_path, change, message):
    path = saved(tmp_path, ".npz")
    with np.load(path) as archive:
        arrays = {**archive, **change}
    np.savez(path, **arrays)
    with pytest.raises(InputError, match=message):
        load(path)


def test_sacc_is_optional(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sacc", None)
    with pytest.raises(InputError, match=r"cobaya_harmfish\[sacc\]"):
        save_measurement(make_mock(MODEL, LAYOUT, 2, 5), tmp_path / "mock.fits")
    assert not list(tmp_path.iterdir())


def test_public_sacc_files(public_data, public_sacc):
    with pytest.raises(InputError, match=r"legacy_sacc_data\.fits' has no galaxy spectra"):
        load(public_data / "sacc/legacy_sacc_data.fits")
    path = public_data / "sacc/bug_398.sacc.gz"
    m = load({"file": path, "covariance": "file", "includes_noise": False})
    file = public_sacc
    _, cl, covariance, rows = file.get_ell_cl("galaxy_density_cl", "lens2", "lens2", True, True)
    band = m.mask[:, 2]
    np.testing.assert_array_equal(m.values[band, 2], cl)
    np.testing.assert_array_equal(m.covariance[40:60, 40:60], covariance)
    index = np.broadcast_to(m.window_index, m.mask.shape)[band, 2]
    np.testing.assert_array_equal(m.windows[index], file.get_bandpower_windows(rows).weight.T)
    assert list(m.nz) == [f"lens{i}" for i in range(5)]


def test_desi_files_as_published(public_data):
    folder = public_data / "desi_lrg"
    stems = [f"lrg_s0{i + 1}" for i in range(4)]
    option = {
        "spectra": [
            {"fields": s, "file": f"{s}_cls.txt", "window": f"{s}_wla.txt", "covariance_rows": row}
            for s, row in zip(stems, range(0, 160, 40), strict=True)
        ],
        "covariance": "lrg_multi_cov.txt-namaster",
        "includes_noise": True,
        "ell_max": 250,
        "window_tail": 0,
    }
    options = DataOptions.parse(option, [folder])
    measurement = load_measurement(options)
    assert multipole_range(measurement, 2, 1000) == (2, 6143)
    model, layout = toy(4, top=6143, names=stems)
    residual = np.concatenate(
        [
            np.loadtxt(folder / f"{stem}_cls.txt")[:5, 1]
            - np.loadtxt(folder / f"{stem}_wla.txt")[:5] @ gammas(model)[:, i, i]
            for i, stem in enumerate(stems)
        ]
    )
    rows = (40 * np.arange(4)[:, None] + np.arange(5)).ravel()
    covariance = np.loadtxt(folder / option["covariance"])[np.ix_(rows, rows)]
    chi2 = DataFit(measurement, options, layout, "exact", model).chi2(model)
    assert chi2 == pytest.approx(residual @ np.linalg.solve(covariance, residual), 1e-10)
