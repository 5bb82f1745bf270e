import json
import stat
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from typer.testing import CliRunner

from sparsecode import Dictionary, __version__, load_array
from sparsecode.options import ENCODE_OPTIONS
from sparsecode_service.bulk import local
from sparsecode_service.cli import app
from tests.servers import gaussian, npy

ATOMS, SIGNALS = gaussian(8, 20), gaussian(50, 8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(local, "_FIRST_SIGNALS", 7)
    np.save("d.npy", ATOMS)
    np.save("s.npy", SIGNALS)
    return tmp_path


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def expected(signals=SIGNALS, **options):
    return Dictionary(ATOMS).encode(signals, **options)


def close(path, codes, key=None):
    np.testing.assert_allclose(load_array(path, key), codes.to_dense(), atol=1e-10)


def test_each_output_holds_the_codes():
    codes = expected(n_nonzero_coefs=3, return_path=True)
    for name, key in (("c.npz", None), ("c.mat", "codes"), ("c.csv", None)):
        run(f"encode d.npy s.npy -k 3 -o {name}" + " --return-path" * (name != "c.csv"))
        close(name, codes, key)
    assert scipy.sparse.load_npz("c.npz").shape == (50, 20)
    with np.load("c.npz") as npz:
        for saved in (npz, scipy.io.loadmat("c.mat", spmatrix=False)):
            assert np.array_equal(saved["indices"].ravel(), codes.indices)
            np.testing.assert_allclose(saved["path"].ravel(), codes.path)
            np.testing.assert_allclose(saved["residual_norms"].ravel(), codes.residual_norms)


def test_the_summary():
    codes = expected(n_nonzero_coefs=3, max_residual=1)
    summary = json.loads(run("encode d.npy s.npy -k 3 --max-residual 1 --json").stdout)
    assert summary["residual_norms"]["mean"] == pytest.approx(codes.residual_norms.mean())
    assert summary["stop_reasons"]["sparsity"] == (codes.stop_reasons == "sparsity").sum()
    assert "signals a second" in run("encode d.npy s.npy").stdout


@pytest.mark.parametrize("layout", ["rows", "columns"])
def test_options_for_each_signal_follow_their_slices(layout):
    counts, mask, signals = np.arange(50) % 4, gaussian(50, 8, 1) < 1, SIGNALS
    if layout == "columns":
        mask, signals = mask.T, signals.T
    np.savetxt("k.txt", counts)
    np.save("m.npy", mask)
    np.save("s.npy", np.where(mask, signals, np.nan))
    run(f"encode d.npy s.npy -k k.txt --mask m.npy --layout {layout} -o c.npz")
    close("c.npz", expected(signals, n_nonzero_coefs=counts, mask=mask, layout=layout))


def test_groups_are_not_cut():
    np.save("g.npy", np.arange(50) % 3)
    run("encode d.npy s.npy -k 2 --groups g.npy -o c.npz")
    close("c.npz", expected(n_nonzero_coefs=2, groups=np.arange(50) % 3))


@pytest.mark.parametrize("name", ["c.npz", "c.mat", "c.csv"])
def test_no_signals(name, folder):
    np.save("s.npy", np.empty((0, 8)))
    assert json.loads(run(f"encode d.npy s.npy -o {name} --json").stdout)["signals"] == 0
    assert (folder / name).exists()


def test_signals_are_streamed(monkeypatch):
    monkeypatch.setattr(local, "_MAX_BYTES", 1 << 20)
    np.save("d.npy", gaussian(512, 4))
    np.save("s.npy", np.ones((20_000, 512), "float32"))
    tracemalloc.start()
    try:
        run("encode d.npy s.npy -o c.npz")
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["c.npz", "c.mat", "c.csv"])
def test_a_failure_leaves_the_old_output(name, folder):
    np.save("s.npy", np.vstack([SIGNALS, np.full(8, np.nan)]))
    (folder / name).write_text("old")
    assert "signals[50, 0] is NaN" in run(f"encode d.npy s.npy -o {name}", 1).stderr
    assert (folder / name).read_text() == "old"
    assert {path.name for path in folder.iterdir()} == {name, "d.npy", "s.npy"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("d.npy gone.npy", "gone.npy: No such file"),
        ("d.npy d.npy", "transposed"),
        ("d.npy s.npy -o c.xls", ".npz, .mat, .csv"),
        ("d.npy s.npy -o no/c.npz", "folder that exists"),
        ("d.npy two.npz --key a -o two.npz", "also an input"),
        ("two.npz s.npy", "--dictionary-key: 'a' (8, 8)"),
        ("two.npz s.npy --dictionary-key a", "--dictionary-layout"),
        ("d.npy s.npy --tol small", "--tol is 'small'"),
        ("d.npy s.npy -k 1,2", "2 values, but there are 50 signals"),
        ("d.npy .", "--ray local"),
    ],
)
def test_an_error_is_one_line(line, words):
    np.savez("two.npz", a=np.eye(8), b=ATOMS)
    [message] = run(f"encode {line}", 1).stderr.splitlines()
    assert words in message


def test_help_has_every_option():
    text = run("encode --help").stdout
    assert all("--" + name.replace("_", "-") in text for name in ENCODE_OPTIONS)


def test_against_a_server(server, transport):
    url = f"--url {server.url if transport == 'http' else server.grpc_url}"
    np.savetxt("d.csv", ATOMS.T, header="Atoms")
    assert "comment line" in run(f"dictionaries add cli d.csv --layout rows {url}").stderr
    assert "cli" in run(f"dictionaries list {url}").stdout
    assert json.loads(run(f"dictionaries show cli --json {url}").stdout)["n_atoms"] == 20
    run(f"encode cli s.npy -k 3 -o c.npz {url}")
    close("c.npz", expected(n_nonzero_coefs=3))
    assert "no effect" in run(f"encode cli s.npy --dtype float32 {url}", 1).stderr
    run(f"dictionaries remove cli {url}")
    assert "cli" in run(f"encode cli s.npy {url}", 1).stderr
    registered = run(f"encode d.npy s.npy {url}").stderr.split()[-1]
    run(f"dictionaries remove {registered} {url}")


def test_an_option_is_neither_ignored_nor_overwritten():
    assert "--return-path needs" in run("encode d.npy s.npy --return-path -o c.csv", 1).stderr
    np.savetxt("k.csv", np.full(50, 2.0), fmt="%.1f")
    assert "also an input" in run("encode d.npy s.npy -k k.csv -o k.csv", 1).stderr


def test_an_option_may_be_one_of_a_files_arrays():
    seen = gaussian(50, 8, 1) > -1
    np.savez("more.npz", seen=seen, other=ATOMS)
    assert "--mask FILE:KEY" in run("encode d.npy s.npy --mask more.npz", 1).stderr
    run("encode d.npy s.npy -k 2 --mask more.npz:seen -o c.npz")
    close("c.npz", expected(n_nonzero_coefs=2, mask=seen))


LABELS = pd.Series(["soil", "dry leaf", "7"] * 16 + ["soil"] * 2, name="class")


@pytest.mark.parametrize(
    "save",
    [
        lambda: Path("g").write_text("\r\n".join(LABELS)),
        lambda: Path("g").write_text(",".join(LABELS)),
        lambda: LABELS.to_csv("g"),
        lambda: LABELS.to_csv("g", index=False),
        lambda: LABELS.rename(None).to_csv("g", index=False),
        lambda: LABELS.to_json("g", orient="values"),
        lambda: Path("g").write_bytes(npy(LABELS.to_numpy(str))),
    ],
)
def test_a_file_of_labels(save):
    save()
    run("encode d.npy s.npy -k 2 --groups g -o c.npz")
    close("c.npz", expected(n_nonzero_coefs=2, groups=LABELS))


@pytest.mark.parametrize("shape", [(50, 1), (50, 8), (1, 8), (8, 1)])
@pytest.mark.parametrize("kind", [bool, float])
def test_a_mask_in_a_text_file(shape, kind):
    length = 1 if shape == (50, 1) else 8
    atoms, signals, mask = ATOMS[:length], SIGNALS[:, :length], gaussian(*shape, 1) < 0.7
    np.save("d.npy", atoms)
    np.save("s.npy", signals)
    pd.DataFrame(mask.astype(kind)).to_csv("m.csv", header=False, index=False)
    run("encode d.npy s.npy -k 1 --mask m.csv -o c.npz")
    close(
        "c.npz",
        Dictionary(atoms).encode(signals, 1, mask=mask if len(mask) == 50 else mask.ravel()),
    )


def test_the_flags_that_settle_a_doubtful_table():
    np.savetxt("d.csv", np.c_[400 + 5 * np.arange(8), ATOMS], delimiter=",")
    np.savetxt("s.csv", np.r_[[400 + 5 * np.arange(8)], SIGNALS], delimiter=",")
    assert "add --dictionary-index-columns 1 to skip" in run("encode d.csv s.npy", 1).stderr
    assert "add --header to skip it, or --no-header" in run("encode d.npy s.csv", 1).stderr
    run("encode d.csv s.csv --dictionary-index-columns 1 --header -o c.npz")
    close("c.npz", expected())


def test_complex_codes_read_back_from_csv():
    np.save("d.npy", atoms := ATOMS + 1j * ATOMS[::-1])
    run("encode d.npy s.npy -k 3 -o c.csv")
    assert np.array_equal(load_array("c.csv"), Dictionary(atoms).encode(SIGNALS, 3).to_dense())


def test_an_output_keeps_its_permissions_and_its_link(folder):
    (private := folder / "private.npz").touch(0o600)
    (folder / "c.npz").symlink_to(private)
    run("encode d.npy s.npy -o c.npz")
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    close(private, expected())


def test_the_version():
    assert run("--version").stdout == f"sparsecode {__version__}\n"


def test_a_malformed_id_to_preload_is_a_flag_error():
    assert (
        "--preload (SPARSECODE_PRELOAD): the id '../a'" in run("serve --preload b,../a", 1).stderr
    )
