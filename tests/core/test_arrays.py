"""The reader of arrays: each format round-trips, and what is refused gets one line."""

import hashlib
import io
import json
import pickle
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal

from vfdtorch.cli.arguments import for_hydra
from vfdtorch.cli.paths import anchored
from vfdtorch.core.arrays import MAX_VALUES, read_array
from vfdtorch.core.checks import InputError

quick = settings(
    max_examples=15,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
X = np.array([0.5 - 1.25j, -2 + 0.125j, 3.5 + 4j])
VALUES = st.complex_numbers(max_magnitude=1e200, allow_nan=False, allow_infinity=False)
VECTORS = hnp.arrays(complex, st.integers(3, 12), elements=VALUES)
ARRAYS = hnp.arrays(complex, hnp.array_shapes(max_dims=2, min_side=2), elements=VALUES)


def save_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, x in arrays.items():
            stored = np.atleast_2d(x).T
            if np.iscomplexobj(x):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_sigmf(path, data, datatype, captures=(), **more):
    about = {"core:datatype": datatype} | {f"core:{name}": x for name, x in more.items()}
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    path.with_suffix(".sigmf-data").write_bytes(data)


def save_archive(path, x):
    save_sigmf(path, x.astype("<c16").tobytes(), "cf64_le", num_channels=x[0].size)
    with tarfile.open(path, "w") as tar:
        for suffix in (".sigmf-meta", ".sigmf-data"):
            tar.add(path.with_suffix(suffix), f"a/a{suffix}")


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, x: np.save(path, np.asfortranarray(x).astype(">c16")),
    "a.npz": lambda path, x: np.savez_compressed(path, x=x, rate=1e6, note="text"),
    "iq.npz": lambda path, x: np.savez(path, Q=x.imag, I=x.real),
    "v4.mat": lambda path, x: scipy.io.savemat(path, {"x": x, "note": "text"}, format="4"),
    "v6.mat": lambda path, x: scipy.io.savemat(path, {"x": x, "rate": 1e6}, oned_as="column"),
    "v7.mat": lambda path, x: scipy.io.savemat(
        path, {"s": {"note": "text", "inner": {"x": x}, "none": []}}, do_compression=True
    ),
    "v73.mat": lambda path, x: save_73(path, **{"s/x": x, "rate": 1e6}),
    "a.txt": np.savetxt,
    "a.csv": lambda path, x: np.savetxt(path, x, delimiter=","),
    "a.sigmf": save_archive,
}


def refusal(path, *args):
    with pytest.raises(InputError) as caught:
        read_array(path, *(args or ("file",)))
    assert "\n" not in str(caught.value)
    return str(caught.value)


def written(folder, text):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return folder / "a.csv"


@pytest.mark.parametrize("name", WRITERS)
@quick
@given(x=ARRAYS)
def test_each_format_round_trips(tmp_path, name, x):
    WRITERS[name](tmp_path / name, x)
    assert_array_equal(read_array(tmp_path / name, "file"), x, strict=True)


@settings(quick, max_examples=80)
@given(
    x=VECTORS,
    header=st.sampled_from([("I", "Q"), ("real", "imag"), ("Re(x)", "Im(x)"), ("I (V)", "Q (V)")]),
    order=st.permutations(range(3)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    top=st.sampled_from(["", "# a comment\n", "Capture 3\nRate,1e6\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_columns_round_trip(tmp_path, x, header, order, marks, top, encoding):
    rows = [(*header, "time")]
    rows += [[f"{v:.17e}".replace(".", marks[1]) for v in (z.real, z.imag, 1)] for z in x]
    text = top + "".join(marks[0].join(row[i] for i in order) + "\r\n" for row in rows)
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert_array_equal(read_array(tmp_path / "a.csv", "input"), x)


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci16_le", "ci16_be", "ci8", "cu8"])
@quick
@given(parts=hnp.arrays(int, (5, 2), elements=st.integers(-128, 127)), header=st.integers(0, 9))
def test_sigmf_round_trips(tmp_path, datatype, parts, header):
    kind, bits = datatype[1], int(datatype[2:4])
    dtype = f"{'>' if 'be' in datatype else '<'}{kind}{bits // 8}"
    raw = (parts + 128 * (kind == "u")).astype(dtype)
    data = b"h" * header + raw[:2].tobytes() + b"h" * header + raw[2:].tobytes() + b"end"
    captures = [{"core:sample_start": n, "core:header_bytes": header} for n in (0, 2)]
    digest = hashlib.sha512(data).hexdigest()
    save_sigmf(tmp_path / "a", data, datatype, captures, trailing_bytes=3, sha512=digest)
    expected = parts @ [1, 1j] / (1 if kind == "f" else 2 ** (bits - 1))
    for name in ("a.sigmf-meta", "a.sigmf-data"):
        assert_array_equal(read_array(tmp_path / name, "input"), expected)


@quick
@given(x=hnp.arrays(int, (3, 5), elements=st.integers(0, 1)))
def test_sparse_matrices_become_dense(tmp_path, x):
    matrix = scipy.sparse.csc_matrix(x * 1.0)
    scipy.io.savemat(tmp_path / "a.mat", {"H": matrix})
    scipy.io.savemat(tmp_path / "b.mat", {"H": matrix.astype(bool)})
    for layout in ("csr", "csc", "coo"):
        scipy.sparse.save_npz(tmp_path / f"{layout}.npz", matrix.asformat(layout))
    save_73(tmp_path / "c.mat")
    with h5py.File(tmp_path / "c.mat", "a") as file:
        file["H/jc"], file["H/ir"] = matrix.indptr.astype("u8"), matrix.indices.astype("u8")
        file["H/data"] = matrix.data
        file["H"].attrs["MATLAB_sparse"] = 3
    for path in tmp_path.iterdir():
        assert_array_equal(read_array(path, "file", complex_pairs=False), x)


def test_real_pairs_are_i_and_q(tmp_path):
    path, pairs = tmp_path / "a.npy", np.stack([X.real, X.imag], axis=1)
    for stored, expected in ((pairs, X), (pairs.T, X), (np.stack([pairs] * 2), [X, X])):
        np.save(path, stored)
        assert_array_equal(read_array(path, "file"), expected)
        assert_array_equal(read_array(path, "file", complex_pairs=False), stored)
    np.save(path, np.eye(2))
    assert "its rows or its columns" in refusal(path)


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25\n-2,0.125\n3.5,4",
        "# Q I\n-1.25 0.5\n0.125  -2\n4 3.5\n",
        ",0,1\n0,0.5,-1.25\n1,-2,0.125\n2,3.5,4\n",
        '"Q","I"\n"1",-1.25,0.5\n"2",0.125,-2\n"3",4,3.5\n',
        "Q,I\nV,V\n-1.25,0.5\n0.125,-2\n4,3.5\nEnd of capture\n",
        'I,Q\n"0,5","\u22121,25"\n-2,"0,125"\n"3,5",4\n',
        "i,re,im,abs,note\n0,.5,-1.25,1,a\n1,-2,.125,2,\n2,3.5,4,5,b c\n",
        "t,I_out,Q_out,I_in,Q_in\n0,1,1,.5,-1.25\n1,1,1,-2,.125\n2,1,1,3.5,4\n",
        "Q,-1.25,0.125,4\nI,0.5,-2,3.5\n",
        "0.5,-2,3.5\n-1.25,0.125,4\n",
        "0.5-1.25i\n-2+0.125i\n3.5+4i\n",
        "0.5 - 1.25i   -2 + 0.125i   3.5 + 4i\n",
        "0,5-1,25j\n-2+0,125j\n3,5+4j\n",
        "n,x,y\n0,(0.5-1.25j),1j\n1,(-2+0.125j),1j\n2,(3.5+4j),1j\n",
    ],
)
def test_text_as_people_write_it(tmp_path, text):
    assert_array_equal(read_array(written(tmp_path, text), "input"), X, strict=True)


def test_a_space_between_whole_numbers_parts_them(tmp_path):
    path = written(tmp_path, "100 200\n300 400\n200 100\n")
    assert_array_equal(read_array(path, "input"), [100 + 200j, 300 + 400j, 200 + 100j])


def test_numbered_columns_are_a_matrix(tmp_path):
    path = written(tmp_path, "t,re0,re1,im1,im0\n0,1,3,4,2\n1,5,7,8,6\n")
    assert_array_equal(read_array(path, "file"), [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]])


def test_an_index_without_a_header_is_left_out_aloud(tmp_path):
    path = written(tmp_path, "".join(f"{n},{n % 2},0.5\n" for n in range(6)))
    with pytest.warns(UserWarning, match="first column rises evenly"):
        assert_array_equal(read_array(path, "input"), np.arange(6) % 2 + 0.5j)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("I,Q\n", "no rows of numbers"),
        ("I\n1\n2\n3\n", "not the other one of I and Q"),
        ("I,Q\n1,2\n3,NaN\n5,6\n", "NaN in line 3, column 2"),
        ("I,Q\n#N/A,#N/A\n3,4\n5,6\n", "'#N/A', which is no number, in line 2, column 1"),
        ("I,Q\nabc,2\n3,4\n5,6\n", "in line 2, column 1"),
        ("I,Q\n1,2\n3,4\n5,6\n7", "no value in line 5, column 2"),
        ("1,2\n3,4,5\n6,7\n8,9\n", "3 cells in line 2"),
        ("I,Q\n0,5,1,5\n2,5,3,5\n", "2 names in line 1"),
        ("mag,phase\n1,2\n3,4\n5,6\n", "no I and Q"),
        ("I;Q\n1,234;567\n12;2,345\n", "between thousands"),
        ("t;I;Q\n1.5e-9;1.234;567\n2.5e-9;12;2.345\n", "between thousands"),
        ("0,25\n-1,5\n" * 8, "one with a decimal comma"),
        ("0,.5\n1,.2\n2,.7\n3,.1\n", "like an index or a time"),
        ("n,I,Q\n0,1,2\n1,3,4\n2,1,1\nTotal,5,7\n", "in line 5"),
        ("# Created by Octave 9\n# name: x\n", "save -v7"),
    ],
)
def test_text_that_is_refused(tmp_path, text, cause):
    assert cause in refusal(written(tmp_path, text))


def test_variables_are_chosen_or_listed(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"pa": {"txData": X, "rxData": 2 * X}, "t": [0, 1, 2], "note": "text"})
    assert_array_equal(read_array(path, "input"), X)
    assert_array_equal(read_array(path, "output"), 2 * X)
    assert_array_equal(read_array(path, "input", "pa.rxData"), 2 * X)
    assert refusal(path).startswith("variable=null: must name one of the arrays in a.mat: pa.tx")
    assert refusal(path, "input", "pa.tx").startswith("input_variable='pa.tx': is not in a.mat")
    assert "is text" in refusal(path, "output", "note")


def test_paths_that_are_no_files(tmp_path):
    assert refusal(None, "input") == "input=null: must name a file."
    assert "is a folder" in refusal(tmp_path)
    assert "No such file" in refusal(tmp_path / "absent.npy")


def test_a_nan_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", h=[[1, 2, 3], [4, 5, np.nan]])
    assert "NaN at h[1, 2]" in refusal(tmp_path / "a.npz")


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"x": X}]))
    np.savez(tmp_path / "a.npz", x=np.array([{"x": X}]))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(X))
    for path in tmp_path.iterdir():
        assert "could run code" in refusal(path)


def test_no_other_file_is_opened(tmp_path):
    save_73(tmp_path / "other.mat", x=X)
    (tmp_path / "raw").write_bytes(bytes(24))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(tmp_path / "other.mat", "x")
        file["soft"], file["circle"] = h5py.SoftLink("/linked"), file["/"]
        file.create_dataset("outside", (3,), "f8", external=[(tmp_path / "raw", 0, 24)])
        file.create_virtual_dataset("virtual", h5py.VirtualLayout((3,), "f8"))
    for name in ("linked", "soft", "outside", "virtual"):
        assert "which is not" in refusal(tmp_path / "a.h5", "file", name)
    save_sigmf(tmp_path / "a", b"", "cf32_le", dataset="../raw")
    assert "must be a file beside it" in refusal(tmp_path / "a.sigmf-meta")


def test_a_small_file_cannot_declare_a_huge_array(tmp_path):
    huge, head = (1 << 20, 1 << 20), io.BytesIO()
    about = {"descr": "<f8", "fortran_order": False, "shape": huge}
    np.lib.format.write_array_header_1_0(head, about)
    (tmp_path / "a.npy").write_bytes(head.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", head.getvalue())
    for name, content in (("a.mat", np.ones((3, 7))), ("struct.mat", {"x": np.ones((3, 7))})):
        scipy.io.savemat(tmp_path / name, {"x": content})
        data = (
            (tmp_path / name)
            .read_bytes()
            .replace(struct.pack("ii", 3, 7), struct.pack("ii", *huge))
        )
        packed = zlib.compress(data[128:])
        (tmp_path / name).write_bytes(data[:128] + struct.pack("II", 15, len(packed)) + packed)
    empty = scipy.sparse.csc_matrix((1 << 30, 8))
    scipy.io.savemat(tmp_path / "sparse.mat", {"H": empty})
    scipy.io.savemat(tmp_path / "sparse4.mat", {"H": empty}, format="4")
    scipy.sparse.save_npz(tmp_path / "sparse.npz", empty)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", huge, "f8", chunks=(8, 8))
    save_sigmf(tmp_path / "a", b"", "ci8")
    with open(tmp_path / "a.sigmf-data", "wb") as file:
        file.truncate(2 * MAX_VALUES + 2)
    for path in tmp_path.iterdir():
        assert "over the limit" in refusal(path)


@pytest.mark.parametrize("name", [x for x in WRITERS if not x.endswith(("txt", "csv"))])
def test_a_truncated_file_gets_one_line(tmp_path, name):
    WRITERS[name](tmp_path / name, np.exp(1j * np.arange(2000)))
    data = (tmp_path / name).read_bytes()
    for size in (3, 30, 131, len(data) // 2):
        (tmp_path / name).write_bytes(data[:size])
        assert "cut short" in refusal(tmp_path / name)


def test_sigmf_that_is_refused(tmp_path):
    path = tmp_path / "a.sigmf-data"
    for data, datatype, more, cause in (
        (bytes(30), "cf32_le", {}, "ends within a sample"),
        (bytes(32), "cf32", {}, "such as cf32_le"),
        (bytes(32), "cf32_le", {"sha512": "0"}, "core:sha512"),
    ):
        save_sigmf(path, data, datatype, **more)
        assert cause in refusal(path)
    path.with_suffix(".sigmf-meta").unlink()
    assert "needs a.sigmf-meta" in refusal(path)


def test_without_h5py_the_extra_is_named(tmp_path, monkeypatch):
    save_73(tmp_path / "a.mat", x=X)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "vfdtorch[files]" in refusal(tmp_path / "a.mat")


def test_torch_is_not_imported():
    code = "import sys, vfdtorch.core.arrays; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_files_on_the_command_line_are_paths(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    file, variable = for_hydra(["channel.file=~/a (1).mat", "channel.variable=007"])
    assert f"{tmp_path}/a" in file
    assert variable.replace('"', "'") == "channel.variable='007'"
    (tmp_path / "a.mat").touch()
    values = {"output": "a.mat", "amplifier": {"output": "a.mat"}}
    moved = {"output": "a.mat", "amplifier": {"output": str(tmp_path / "a.mat")}}
    assert anchored(values, str(tmp_path)) == moved
