import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import sparse

from vfdtorch import use_backend
from vfdtorch.coding import Ldpc, Ldpc5g
from vfdtorch.core.identity import spec_of

TREE = [[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [0, 0, 1, 0, 0, 1]]
FAST = {"algorithm": "min_sum", "stop_on_syndrome": True}


def random_matrix(rows=14, columns=30):
    """Its last row is the sum of two others."""
    random, matrix = np.random.default_rng(0), np.zeros((rows, columns), dtype=int)
    for i, row in enumerate(matrix):
        row[random.choice(columns, 3 + i % 2, replace=False)] = 1
    return np.vstack([matrix, matrix[0] ^ matrix[2]])


def test_codewords_meet_every_check_also_of_a_redundant_matrix():
    code, matrix = Ldpc(random_matrix()), torch.from_numpy(random_matrix())
    bits = torch.randint(2, (50, code.info_bits))
    words = code.encode(bits).long()
    assert code.info_bits == 16 and (words @ matrix.T % 2 == 0).all()
    assert words[:, code.info_places].equal(bits)


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_on_a_tree_the_decoder_is_exact(backend):
    code, llr = Ldpc(TREE, sent=range(1, 6), stop_llr=None), 2 * torch.randn(5).double()
    bits = torch.tensor(list(itertools.product((0, 1), repeat=3)))
    words = code.encode(bits).double()
    chance = (-words @ llr).exp()
    info, coded = ((chance @ (1 - x) / (chance @ x)).log() for x in (bits.double(), words))
    with use_backend(backend):
        torch.testing.assert_close(tuple(code.decode(llr, coded=True)), (info, coded - llr))


@pytest.mark.parametrize("options", [{}, FAST | {"learn_normalisation": True}])
def test_the_kernels_match_torch_with_early_stopping_and_at_the_clips(options):
    code, found = Ldpc(random_matrix(), iterations=5, stop_llr=6, **options).double(), []
    signs = 1 - 2.0 * code.encode(torch.randint(2, (35, code.info_bits))).double()
    mean = torch.tensor([1, 3, 6, 25, 60.0]).repeat(7)[:, None]
    inputs = [mean * signs + (2 * mean).sqrt() * torch.randn(35, 30), 0.8 + torch.rand(5, 2) / 4]
    weights = torch.randn(35, 46)
    for backend in ("fused", "torch"):
        llr, scales = (x.double().requires_grad_() for x in inputs)
        with use_backend(backend):
            out = torch.cat(code.decode(llr, True, scales), -1)
        wanted = (llr, scales, *code.parameters())
        found.append((out, *torch.autograd.grad((out * weights).sum(), wanted)))
    torch.testing.assert_close(*found)
    llr = torch.randn(30).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: code.decode(x).info, llr, fast_mode=True)


@pytest.mark.parametrize("options", [{}, FAST])
def test_a_frame_is_decoded_alike_whichever_frames_share_its_lanes(options):
    code = Ldpc(random_matrix(), iterations=5, stop_llr=6, **options)
    mean, scales = 12 * torch.rand(70, 1).double(), 0.8 + torch.rand(5, 2).double() / 4
    llr = mean + (2 * mean).sqrt() * torch.randn(70, 30)
    together = torch.cat(code.decode(llr, True, scales), -1)
    assert together.equal(torch.stack([torch.cat(code.decode(x, True, scales)) for x in llr]))


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_min_sum_sends_the_least_of_the_others_times_the_normalisation(backend):
    code = Ldpc([[1, 1, 1, 1]], algorithm="min_sum", normalisation=0.5)
    with use_backend(backend):
        found = code.decode(torch.tensor([[3.0, -1, 2, 8], [99, 99, -99, 0]]), coded=True).coded
    assert found.tolist() == [[-0.5, 1, -0.5, -0.5], [0, 0, 0, -15]]


def test_min_sum_on_a_long_check():
    llr = torch.full((151,), 9.0).index_put((torch.tensor([7, 150]),), torch.tensor([-2.0, 4]))
    found = Ldpc(np.ones((1, 151)), None, 1, algorithm="min_sum", normalisation=1).decode(llr, True)
    assert found.coded.tolist() == [-2] * 7 + [4] + [-2] * 143


def test_a_frame_stops_at_the_first_iteration_that_meets_every_check():
    matrix, llr = random_matrix(), 2.5 + 2.2 * torch.randn(60, 30).double()
    llr[:, 3] = -0.0
    scales = torch.ones(5, 2).double()
    found = Ldpc(matrix, None, 5, 6, **FAST).decode(llr, True, scales).coded
    with use_backend("torch"):
        codes = [Ldpc(matrix, None, i, 6, "min_sum") for i in range(1, 6)]
        after = torch.stack([x.decode(llr, coded=True).coded for x in codes])
    valid = ((after + llr < 0).double() @ torch.from_numpy(matrix).double().T % 2 == 0).all(-1)
    first = (valid.cumsum(0) == 0).sum(0).clamp(max=4)
    assert len(first.unique()) >= 3
    torch.testing.assert_close(found, after[first, range(60)])


def test_only_options_that_take_effect_change_a_codes_identity():
    given = [{}, {"normalisation": 0.5}, {"stop_on_syndrome": True}, {"algorithm": "min_sum"}]
    given += [given[3] | {"normalisation": 0.5}, given[3] | {"learn_normalisation": True}]
    codes = [Ldpc(TREE, **x) for x in given]
    plain, idle, *others = (spec_of(x, "code").digest for x in codes)
    assert plain == idle and len({plain, *others}) == 5
    assert [bool(x.unread_keys(None)) for x in codes[1::2]] == [True, False, False]


@pytest.mark.parametrize(("k", "n"), [(512, 1024), (100, 120), (40, 180), (4000, 5000)])
def test_5g_codewords_are_sionnas(k, n):
    encoder = pytest.importorskip("sionna.phy.fec.ldpc").LDPC5GEncoder(k, n)
    bits = torch.randint(2, (4, k))
    assert Ldpc5g(k, n).encode(bits).equal(encoder(bits.float()).to(torch.uint8))


def test_5g_frames_fail_no_more_often_than_under_sionnas_decoder():
    """That has a FER of 0.075 at 1.5 dB, on 8,000 frames."""
    pytest.importorskip("sionna")
    code, mean = Ldpc5g(), 2 * 10**0.15
    bits = torch.randint(2, (1000, 512))
    llr = mean * (1 - 2.0 * code.encode(bits)) + (2 * mean) ** 0.5 * torch.randn(1000, 1024)
    assert 0.01 < ((code.decode(llr).info < 0) != bits).any(-1).float().mean() < 0.075


def test_bad_input_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy.fec.ldpc", None)
    for make, cause in [
        (lambda: Ldpc5g(64, 130), "`ldpc` extra"),
        (lambda: Ldpc([[1, 2, 1]]), "zeros and ones"),
        (lambda: Ldpc(torch.tensor([[1, 0.5, 1]]).to_sparse()), "zeros and ones"),
        (lambda: Ldpc(torch.ones(2, 2, 3).to_sparse()), "zeros and ones"),
        (lambda: Ldpc(torch.ones(3)), "zeros and ones"),
        (lambda: Ldpc([[1, float("nan"), 1]]), "zeros and ones"),
        (lambda: Ldpc([["1", "1"]]), "zeros and ones"),
        (lambda: Ldpc(np.eye(3)), "no information bit"),
        (lambda: Ldpc("wifi.txt"), "wifi.txt.*not a path.*alist"),
        (lambda: Ldpc(Path("codes/h")), "not a path.*alist"),
        (lambda: Ldpc(TREE, sent=[0, 9]), "distinct columns"),
        (lambda: Ldpc(TREE, algorithm="minsum"), "algorithm.*sum_product, min_sum"),
        (lambda: Ldpc(TREE, algorithm="min_sum", normalisation=0), "normalisation.*above 0"),
        (lambda: Ldpc(TREE, stop_on_syndrome="no"), "stop_on_syndrome"),
        (lambda: Ldpc(TREE, learn_normalisation=True), "needs algorithm=min_sum"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make()


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_a_strong_frame_does_not_stop_before_its_extrinsics_are_strong(backend):
    """The first check holds a punctured bit, and so says nothing in the first iteration."""
    matrix, llr = [[1, 0, 0, 1], [1, 1, 1, 0]], torch.full((3,), 25.0)
    with use_backend(backend):
        once, more = (Ldpc(matrix, [1, 2, 3], n).decode(llr, coded=True) for n in (1, 3))
    assert once.info.min() >= 12 and once.coded[2].abs() < 1e-3
    assert more.coded.min() >= 12


FORMS = {
    "coo": lambda x: x.to_sparse(),
    "csr": lambda x: x.to_sparse_csr(),
    "csc": lambda x: x.float().to_sparse_csc(),
    "bsr": lambda x: x.float().to_sparse_bsr((3, 2)),
    "bsc": lambda x: x.float().to_sparse_bsc((1, 3)),
    "sparse rows": lambda x: x.to_sparse(1),
    "sparse bool": lambda x: x.bool().to_sparse_csr(),
    "uncoalesced": lambda x: torch.sparse_coo_tensor(
        x.nonzero().T.repeat(1, 2), torch.full((2 * x.sum(),), 0.5), check_invariants=True
    ),
    "bfloat16": lambda x: x.bfloat16(),
    "parameter": lambda x: torch.nn.Parameter(x.float()),
    "bool array": lambda x: x.bool().numpy(),
    "half array": lambda x: x.half().numpy(),
    "scipy": lambda x: sparse.lil_matrix(x.double().numpy()),
    "empty rows": lambda x: torch.cat([0 * x, x, 0 * x]),
}


@pytest.mark.filterwarnings("ignore:Sparse .* beta")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix_is_the_same_code(form):
    given, listed = Ldpc(FORMS[form](torch.tensor(TREE))), Ldpc(TREE)
    assert spec_of(given, "code").digest == spec_of(listed, "code").digest
    assert given.encode(torch.eye(3)).equal(listed.encode(torch.eye(3)))


@pytest.mark.parametrize("backend", ["fused", "torch"])
@pytest.mark.parametrize(
    "rows",
    [
        ["010000", "011000", "101101"],  # One fixed bit fixes another, and a column is in no check.
        ["000001", "000001", "000000", "111001"],
        ["1000", "0010"],
        ["000"],
    ],
)
def test_checks_of_no_or_one_bit_are_decoded_exactly(rows, backend):
    matrix = torch.tensor([[int(x) for x in row] for row in rows])
    every = torch.tensor(list(itertools.product((0, 1), repeat=matrix.shape[1])))
    words, code = every[(every @ matrix.T % 2 == 0).all(1)], Ldpc(matrix, stop_llr=None)
    assert 2**code.info_bits == len(words)
    assert code.encode(words[:, code.info_places]).long().equal(words)
    llr = torch.randn(matrix.shape[1]).double()
    llr[words.sum(0) == 0] = -1e4  # No evidence outweighs a check of one bit.
    chance = (-words.double() @ llr).exp()
    exact = (chance @ (1.0 - words.double()) / (chance @ words.double())).log()
    with use_backend(backend):
        found = code.decode(llr, coded=True)
    torch.testing.assert_close(tuple(found), (exact[code.info_places], (exact - llr).clamp(max=30)))


@pytest.mark.parametrize("degree", [101, 256, 777])
def test_a_long_check_follows_the_tanh_rule(degree):
    code, llr = Ldpc(np.ones((1, degree)), iterations=2), 9 + 2 * torch.randn(3, degree)
    llr[0], llr[1, :3] = 1e-3, -1.5  # The weights of the first frame would overflow unscaled.
    llr.requires_grad_()
    factors = (llr.double() / 2).tanh()
    exact = 2 * (factors.prod(1, keepdim=True) / factors).atanh()
    found = code.decode(llr, coded=True).coded
    torch.testing.assert_close(found, exact.float(), atol=1e-4, rtol=1e-4)
    slopes = [torch.autograd.grad(x[:, 5].sum(), llr)[0] for x in (found, exact)]
    torch.testing.assert_close(*slopes, atol=1e-4, rtol=1e-3)
    assert (code.encode(torch.randint(2, (9, degree - 1))).sum(1) % 2 == 0).all()
