import ast
import csv
import inspect
from importlib import import_module

import pytest
import torch
from pages import run_page

import vfdtorch as vfd
from vfdtorch import Link, load_weights, qam
from vfdtorch.channel import Channel
from vfdtorch.learning import Batch
from vfdtorch.modem import Hypotheses
from vfdtorch.modem.hypotheses import separate
from vfdtorch.receiver import NeuralDetector, neural_detector
from vfdtorch.receiver.chain import other_as_noise

both = pytest.mark.parametrize("architecture", ["mlp", "conv"])


def slots(*batch, antennas=1, m=16, order=4, dtype=torch.complex64):
    """Slots at 9 dB in which the relay is never silent, and the signs of both signals' bits."""
    torch.manual_seed(0)
    points = qam(order)
    bits = torch.randint(2, (2, *batch, m * points.bits_per_symbol))
    x, z = points.modulate(bits, dtype).unsqueeze(-2)
    h, g = 8**0.5 * torch.randn(2, *batch, antennas, 1, dtype=dtype)
    y = h * x + g * z + torch.randn(*batch, antennas, m, dtype=dtype)
    one = y.real.new_ones(1, 1)
    given = Hypotheses(y, h, one, g, 0 * one, 0.2 * one, None, None, points.points.to(y)[:, None])
    return given, 1 - 2 * bits.to(one)


@both
@pytest.mark.parametrize("batch", [(), (3,), (2, 3), (0,)])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_it_has_the_exact_detectors_shapes_and_keeps_the_limits(architecture, batch, dtype):
    given, signs = slots(*batch, antennas=2, order=16, dtype=dtype)
    for x in (given, given._replace(prior=torch.inf * signs[0]), other_as_noise(given)):
        found = NeuralDetector(16, architecture)(x, 0.01, 0.02)
        lengths = (64, 0 if x.other_gain is None else 64, 16)
        for llr, length, limit in zip(found, lengths, (0.01, 0.01, 0.02), strict=True):
            assert llr.shape == (*batch, length) and llr.dtype == signs.dtype
            assert (llr.abs() <= limit).all()


@both
def test_a_common_phase_changes_nothing(architecture):
    (given, _), detector = slots(5, antennas=2), NeuralDetector(4, architecture)
    turn = torch.randn(5, 2, 1, dtype=torch.complex64).sgn()
    turned = {x: getattr(given, x) * turn for x in ("y", "gain", "other_gain")}
    found = detector(given._replace(**turned), 30, 30)
    torch.testing.assert_close(found, detector(given, 30, 30), atol=1e-4, rtol=1e-4)


@both
def test_only_convolutions_read_the_neighbours(architecture):
    (given, _), detector = slots(2), NeuralDetector(4, architecture)
    moved = given._replace(y=given.y + (torch.arange(16) == 8))
    change = detector(moved, 30, 30).silence - detector(given, 30, 30).silence
    reached = (change.abs().amax(0) > 1e-6).nonzero().flatten().tolist()
    assert reached == ([8] if architecture == "mlp" else [*range(1, 16)])


def test_the_shipped_weights_are_near_the_exact_detector_and_use_priors():
    (given, signs), detector = slots(2000), load_weights(NeuralDetector())

    def cost(found):
        return torch.nn.functional.softplus(-found.source * signs[0]).mean()

    helped = given._replace(other_prior=8 * signs[1])
    for x in (given, helped, other_as_noise(given)):
        assert cost(detector(x, 30, 30)) < 1.2 * cost(separate(x))
    assert cost(detector(helped, 30, 30)) < 0.8 * cost(detector(given, 30, 30))


def test_the_shipped_weights_leave_out_a_bits_own_prior():
    (given, signs), detector = slots(500), load_weights(NeuralDetector())
    first = (torch.arange(32) % 2 == 0).expand_as(signs[0])
    told = detector(given._replace(prior=3.0 * first), 10, 10).source
    assert (told - detector(given, 10, 10).source)[first].mean().abs() < 0.5


@both
def test_its_loss_reaches_every_weight(architecture):
    detector = NeuralDetector(4, architecture)
    link = Link(detector=detector, channel=Channel(destination_antennas=2), frames=2)
    detector.training_loss(Batch(link, link.draw(9.0, runs=4), ("detector",))).backward()
    assert all(x.grad.isfinite().all() and x.grad.any() for x in detector.parameters())


def test_it_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="order is 4, but the modulation has 16"):
        Link(detector=NeuralDetector(4), modulation=qam(16))
    for key, x in (("order", 6), ("architecture", "rnn"), ("width", 0), ("depth", 1.5)):
        with pytest.raises(ValueError, match=key):
            NeuralDetector(**{key: x})


def test_the_file_imports_only_public_names():
    for node in ast.walk(ast.parse(inspect.getsource(neural_detector))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("vfdtorch"):
            assert {x.name for x in node.names} <= {
                *import_module(node.module.removesuffix(".detectors")).__all__
            }


@pytest.mark.slow
def test_the_page_on_detectors_runs(cli, tmp_path):
    shorter = {
        "train": ["train.steps_per_epoch=3", "trainer.max_epochs=1", "validation.runs=8"],
        "evaluate": ["frames=4", "sweep.max_runs=32"],
    }
    run_page("own-detector.md", cli, shorter)
    rows = csv.DictReader((tmp_path / "tracked/results.csv").read_text("utf-8-sig").splitlines())
    nominal, tracking = (float(x["ber"]) for x in rows)
    assert tracking < 0.8 * nominal


@pytest.mark.parametrize("snr_db", [30.0, 60.0])
def test_the_shipped_weights_make_no_more_errors_above_their_training_range(snr_db):
    link = vfd.build_link(
        "scheme=perfect", "frames=2", "detector=neural", "destination=reliability_aware"
    )
    draws = link.draw(snr_db, 32)
    with torch.no_grad():
        assert ((link(draws).info < 0) != draws.bits).float().mean() < 0.002
