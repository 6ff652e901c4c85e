"""Parity-check matrices from files."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import io, sparse

from vfdtorch import Link, Sweep, build_link, simulate
from vfdtorch.coding import Ldpc, parity
from vfdtorch.coding.alist import read_matrix
from vfdtorch.core.checks import InputError
from vfdtorch.core.identity import spec_of
from vfdtorch.network.settings import with_settings

H = np.array([list(map(int, x)) for x in ("11011000", "10110100", "01110010", "11100001")])


def alist(matrix, padded=False, first=1, end="\n"):
    sides = [[list(np.flatnonzero(x) + first) for x in side] for side in (matrix.T, matrix)]
    most = [max(map(len, side)) for side in sides]
    lines = [matrix.shape[::-1], most, *([len(x) for x in side] for side in sides)]
    for side, width in zip(sides, most, strict=True):
        lines += [x + [0] * (width - len(x)) * padded for x in side]
    return "".join(" ".join(map(str, line)) + end for line in lines)


def saved(folder, text, name="h.alist"):
    (folder / name).write_bytes(text.encode())
    return folder / name


def identity(code):
    return spec_of(code, "code").digest


@settings(max_examples=60, deadline=None)
@given(
    arrays(bool, st.tuples(st.integers(1, 7), st.integers(1, 12))).filter(np.any),
    st.sampled_from([(True, 1), (False, 1), (False, 0)]),
    st.sampled_from(["\n", "\r\n", " ", "\t # 1 2\n\n"]),
)
def test_round_trip(tmp_path_factory, matrix, form, end):
    matrix[0, 0] |= form[1] == 0  # Only a listed zero shows that a file counts from 0.
    path = saved(tmp_path_factory.getbasetemp(), "% by a tool\n" + alist(matrix, *form, end))
    assert np.array_equal(read_matrix(path).toarray(), matrix)


def test_identity_is_the_content(tmp_path):
    code = Ldpc.from_file(saved(tmp_path, alist(H)))
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csc_array(H))
    others = [
        saved(tmp_path, alist(H.T, padded=True), "turned.txt"),
        saved(tmp_path, "\n".join(alist(H).split("\n")[:12]), "columns.alist"),
        tmp_path / "sparse.npz",
    ]
    assert {identity(Ldpc.from_file(x)) for x in others} == {identity(code)}
    assert code.data_files == {Ldpc(H).matrix: "h.alist"}
    assert identity(Ldpc.from_file(saved(tmp_path, alist(H[:3])))) != identity(code)


def test_arrays(tmp_path):
    np.save(tmp_path / "h.npy", H.astype(bool))
    np.savetxt(tmp_path / "h.csv", H, "%d", ",")
    np.savetxt(tmp_path / "h.txt", H)
    io.savemat(tmp_path / "h.mat", {"H": sparse.csc_array(H * 1.0), "G": np.eye(4)})
    for name, variable in ("h.npy", None), ("h.csv", None), ("h.txt", None), ("h.mat", "H"):
        assert Ldpc.from_file(tmp_path / name, variable).matrix == Ldpc(H).matrix
    np.save(tmp_path / "base.npy", H - 1)
    with pytest.raises(InputError, match=r"-1 at \[0, 2\].*base matrix"):
        Ldpc.from_file(tmp_path / "base.npy")


def test_deficient_rank(tmp_path):
    matrix = np.vstack([H, H[0] ^ H[1]])
    code = Ldpc.from_file(saved(tmp_path, alist(matrix)))
    assert code.info_bits == 4
    assert not (code.encode(torch.eye(4)).numpy() @ matrix.T % 2).any()
    with pytest.warns(UserWarning, match="either way round"):
        assert Ldpc.from_file(saved(tmp_path, alist(matrix.T))).matrix == code.matrix
    assert Ldpc.from_file(tmp_path / "h.alist", transposed=False).coded_bits == 5


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (1, "99999999999 4", "line 1: .*sizes must be"),
        (3, "3 3 3 3 1 1 1 2", "line 4: .*add up to 17"),
        (5, "1 2", "line 5: this list has 2 entries"),
        (5, "1 2 9", "line 5: column 1 lists row 9"),
        (5, "1 2 2", "line 5: .*twice"),
        (6, "1 x 4", "line 6: .*'x'"),
        (13, "1 2 4 6", "line 13: row 1 lists column 6, which does not"),
        (16, "", "line 15: the file ends"),
        (17, "3", "line 17: the file goes on"),
    ],
)
def test_errors_name_the_line(tmp_path, line, text, message):
    lines = alist(H).split("\n")
    lines[line - 1] = text
    with pytest.raises(InputError, match=message):
        Ldpc.from_file(saved(tmp_path, "\n".join(lines)))


def test_puncturing(tmp_path):
    path = saved(tmp_path, alist(H))
    for punctured in ([0, 1], "0:1", ["0:1:1", 1], range(2), np.arange(2)):
        assert Ldpc.from_file(path, punctured=punctured).sent.tolist() == [2, 3, 4, 5, 6, 7]
    for punctured in ([8], -1, "3:1", "0:0:2", "a", [0.5], "0:7", "0:4"):
        with pytest.raises(InputError, match="punctured="):
            Ldpc.from_file(path, punctured=punctured)


def test_words_and_grids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, alist(H))
    link = build_link("code=ldpc", "code.file=h.alist", "code.punctured=0:1", "frames=2")
    monkeypatch.chdir(Path.cwd().parent)
    misses = parity._encoding.cache_info().misses
    code = with_settings(link, {"code.iterations": 3}).code
    assert (code.iterations, code.coded_bits, code.data_files) == (3, 6, link.code.data_files)
    assert parity._encoding.cache_info().misses == misses
    sweep = Sweep(snr_db=[6], max_runs=4)
    results = simulate(Link(code=code, frames=2), sweep, over={"code.iterations": [1, 2]})
    assert len(results.curves) == 2
    with pytest.raises(InputError, match=r"code\.file=null"):
        build_link("code=ldpc")


def test_puncturing_that_cannot_be_decoded_is_named():
    hamming = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
    assert not list(Ldpc(hamming, sent=range(1, 7)).cautions(None))
    assert "cannot recover" in next(Ldpc(hamming, sent=range(4, 7)).cautions(None))
