"""Sionna's codes and channels as parts of a link."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch

from vfdtorch import Link, Sweep, rows_of, simulate
from vfdtorch.channel import Channel
from vfdtorch.coding import Decoded, FrameCode, Uncoded
from vfdtorch.core.identity import spec_of
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.relay import Crc

phy = pytest.importorskip("sionna.phy")
pytestmark = pytest.mark.filterwarnings("error:.*(keeps state|cannot be resumed)")


class Wrapped(FrameCode):
    """Sionna's LLRs are log P(1)/P(0), and some of its decoders give only bits."""

    def __init__(self, encoder, decoder, soft):
        super().__init__(40)
        self.coded_bits, self.soft = 80, soft
        self.encoder, self.decoder = encoder, decoder

    def encode(self, bits):
        return self.encoder(bits.float()).to(torch.uint8)

    def decode(self, llr, coded=False, scales=None):
        found = self.decoder(-llr)
        return Decoded(-found if self.soft else 1 - 2 * found, llr[..., :0])


def code(name):
    if name == "ldpc":
        encoder = phy.fec.ldpc.LDPC5GEncoder(40, 80)
        decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, hard_out=False, num_iter=3)
    elif name == "turbo":
        encoder = phy.fec.turbo.TurboEncoder(constraint_length=3, rate=1 / 2)
        decoder = phy.fec.turbo.TurboDecoder(encoder, num_iter=1, hard_out=False)
    else:
        encoder = phy.fec.polar.Polar5GEncoder(40, 80)
        decoder = phy.fec.polar.Polar5GDecoder(encoder, dec_type="SCL", list_size=2)
    return Wrapped(encoder, decoder, soft=name != "polar")


class Taps(torch.nn.Module):
    """The sum of the paths of a tapped delay line."""

    def __init__(self):
        super().__init__()
        self.models = torch.nn.ModuleList([phy.channel.tr38901.TDL("C", 1e-7, 2e9)])

    def draw(self, random, shape):
        return self.models[0](math.prod(shape), 1, 1e3)[0].sum(-2).reshape(shape).numpy()


class Flat:
    """It holds a block that builds itself in its first call, and draws from the configuration."""

    def __init__(self):
        self.model = phy.channel.GenerateFlatFadingChannel(1, 1)

    def draw(self, random, shape):
        turn = np.exp(2j * np.pi * phy.config.np_rng.random(shape))
        return self.model(math.prod(shape)).reshape(shape).numpy() * turn


def link(name):
    if name in ("taps", "flat"):
        channel = Channel(fading=Taps() if name == "taps" else Flat())
        return Link(Crc(), channel=channel, code=Uncoded(16), frames=2)
    return Link(Crc(), code=code(name), frames=2)


def errors(link, runs, threads=1, **options):
    results = simulate(link, Sweep([8], runs, None), threads=threads, backend="torch", **options)
    (row,) = rows_of(results)
    assert 0 < row["ber"] < 0.2
    return row["ber"], row["fer"]


NAMES = ["ldpc", "turbo", "polar", "taps", "flat"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_a_link_repeats_whatever_the_threads_and_resumes(name, tmp_path):
    used = link(name)
    whole = errors(used, 256, threads=2)
    assert errors(link(name), 128, output_dir=tmp_path) != whole
    assert errors(used, 256, output_dir=tmp_path) == whole


def digests():
    links = [link(name) for name in NAMES]
    return [spec_of(part, "part").digest for x in links for part in (x.code, x.channel)]


@pytest.mark.slow
def test_another_process_finds_the_same_digests(python):
    script = "import test_sionna_parts as x; print(x.digests())"
    folder = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); "
    assert python("-c", folder + script).strip() == str(digests())


@pytest.mark.parametrize("name", ["ldpc", "turbo", "polar"])
def test_a_call_leaves_the_digest_of_a_code(name):
    part = code(name)
    before = spec_of(part, "code")
    part.decode(1 - 2.0 * part.encode(torch.ones(3, 40)))
    assert spec_of(part, "code") == before and not before.opaque


def test_a_setting_or_a_weight_of_a_block_changes_the_digest():
    part = code("ldpc")
    found = [spec_of(part, "code").digest]
    part.decoder.num_iter = 4
    found.append(spec_of(part, "code").digest)
    part.decoder.gain = torch.nn.Parameter(torch.ones(1))
    found.append(spec_of(part, "code").digest)
    part.decoder.gain.data += 1
    assert len({*found, spec_of(part, "code").digest}) == 4


def test_sionnas_generators_are_seeded_apart_from_torchs_and_put_back():
    def draws():
        own = torch.rand(1, generator=phy.config.torch_rng("cpu")).item()
        return own, phy.config.np_rng.random(), phy.config.py_rng.random(), torch.rand(1).item()

    def seeded(seed):
        with seeded_globals(np.random.default_rng(seed), torch.device("cpu")):
            return draws()

    phy.config.seed = 5
    undisturbed = [draws(), draws()]
    phy.config.seed = 5
    first, one, other, second = draws(), seeded(1), seeded(2), draws()
    assert [first, second] == undisturbed
    assert one == seeded(1) and len({*one, *other}) == 8
