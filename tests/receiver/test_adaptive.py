"""The detector that learns on the air, and its bound under OFDM."""

import pytest
import torch
from torch.nn.functional import pad

import vfdtorch as vfd
from vfdtorch import Link
from vfdtorch.channel import Channel, Impairments, Impulsive, Multipath, Rapp
from vfdtorch.coding import SerialCode
from vfdtorch.destination import ModifiedMap, ReliabilityAware
from vfdtorch.modem import relabelled
from vfdtorch.network import FullDuplex, HalfDuplex, Opportunistic
from vfdtorch.network.advice import cautions
from vfdtorch.receiver import AdaptiveDetector, Detector, KnownGains, RobustDetector, ToldDetector
from vfdtorch.receiver.adaptive_fit import gain_error_sums, hardware_sums
from vfdtorch.relay import Always, Crc, Direct, JointRelay, Perfect

AMPLIFIERS = Rapp([0, 3], phase_deg=[-25, 25])
LINK = Link(
    Perfect(),
    ReliabilityAware(4),
    modulation=vfd.qam(16),
    impairments=Impairments(AMPLIFIERS, Impulsive()),
    detector=AdaptiveDetector(),
    frames=6,
)
OFDM = LINK.with_parts(
    channel=Multipath(), estimator=KnownGains(), impairments=Impairments(AMPLIFIERS)
)


def slow(*values):
    """A case that compiles kernels of its own."""
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def without_gradients():
    with torch.no_grad():
        yield


def taught(link, snr_db, runs=6, sent=1):
    """The destination after it has learned six times from a decoder that is always right."""
    draws = link.draw(snr_db, runs)
    symbols, nodes = link.transmit(draws), link.nodes(draws)
    sure = 20 - 40.0 * link.code.encode(draws.bits)
    mask = torch.rand(symbols.shape) < sent
    reception = link.reception(draws, symbols, nodes.relays.send(symbols, mask))
    for _ in range(6):
        reception = reception.refined(sure, sure, max(1 - sent, 1e-3))
    return reception, nodes, symbols


def mirrored(x):
    return Rapp(1)(x + 0.08j * x.conj())


@pytest.mark.parametrize(
    ("amplifier", "sent", "most"),
    [(AMPLIFIERS, 1, 0.05), (AMPLIFIERS, 0.6, 0.05), (mirrored, 1, 0.1)],
)
def test_it_finds_each_nodes_points_and_the_noise_law(amplifier, sent, most):
    link = LINK.with_parts(impairments=Impairments(amplifier, Impulsive(0.1, 30)))
    reception, nodes, _ = taught(link, 22.0, sent=sent)
    front = reception.front
    found = link.detector.points(front.memory.coefficients, front.scene)
    for own, sender in zip(found.split([1, 2], 1), (nodes.source, nodes.relays), strict=True):
        true = sender.front_end.response().points
        assert (own - true).abs().square().mean() < most * (
            link.modulation.points - true
        ).abs().square().mean()
    weights, variances = (x.mean(0) for x in front.memory.noise)
    assert weights[1].item() == pytest.approx(0.1, abs=0.035)
    assert variances[:2].tolist() == pytest.approx([1, 30], rel=0.3)


def test_errors_of_the_gains_are_eliminated_as_further_unknowns():
    torch.manual_seed(0)
    slots, antennas, n, m = 2, 2, 3, 12
    features, gains, symbols = (
        torch.randn(2, 1, slots, *shape, dtype=torch.complex128)
        for shape in ((n, m), (antennas, 1), (1, m))
    )
    residual = torch.randn(1, slots, antennas, m, dtype=torch.complex128)
    weight, error_vars = torch.rand_like(residual.real), torch.rand_like(gains.real)
    fit = (features, gains, residual, weight, torch.tensor([[2, 1]]), 3)
    whole, explained = hardware_sums(*fit), gain_error_sums(*fit, symbols, error_vars)
    found = torch.linalg.solve(
        whole.gram - explained.gram + torch.eye(3 * n), whole.matched - explained.matched
    )

    # The same fit with a column for each error, scaled so that every prior has unit variance.
    hardware = residual.new_zeros(slots, antennas, m, 3, n)
    for slot, sender in enumerate((2, 1)):
        for signal, node in enumerate((0, sender)):
            hardware[slot, :, :, node] = (
                gains[signal, 0, slot, :, None] * features[signal, 0, slot].T
            )
    errors = (symbols * error_vars.sqrt()).flatten(1, 3).permute(1, 2, 0)
    columns = torch.cat([hardware.flatten(3).flatten(0, 2), torch.block_diag(*errors)], 1)
    weighted = columns.mH * weight.flatten()
    gram = weighted @ columns + torch.eye(len(weighted))
    assert torch.allclose(
        found[0], torch.linalg.solve(gram, weighted @ residual.flatten())[: 3 * n]
    )


def echoing(x):
    return Rapp(2)(x + 0.3 * pad(x, (2, 0))[..., :-2])


@pytest.mark.parametrize(
    ("detector", "amplifier", "most"),
    [
        slow(ToldDetector(), AMPLIFIERS, 1e-3),
        slow(ToldDetector(), echoing, 1e-3),
        (AdaptiveDetector(), AMPLIFIERS, 0.03),
        slow(AdaptiveDetector(), echoing, 0.1),
    ],
)
def test_under_ofdm_the_distortion_is_subtracted(detector, amplifier, most):
    link = OFDM.with_parts(detector=detector, impairments=Impairments(amplifier), selector=Direct())
    draws = link.draw(60.0, 4)
    symbols, sure = link.transmit(draws), 20 - 40.0 * link.code.encode(draws.bits)
    reception, left = link.reception(draws, symbols, 0 * symbols), []
    for _ in range(4):
        given = reception.front.hypotheses(reception.antennas, 1.0)
        gain = (given.points[..., 0] / link.modulation.points)[:, :6, :1]
        left.append((given.y / given.gain)[:, :6, 0].sub(gain * symbols).abs().square().median())
        reception = reception.refined(sure, sure)
    assert left[-1] < most * left[0]


def frame_errors(link, snr_db, runs=24, **parts):
    link = link.with_parts(**parts)
    draws = link.draw(snr_db, runs)
    return ((link(draws).info < 0) != draws.bits).any(-1).sum().item()


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"selector": Always(), "relay": JointRelay(), "channel": Channel(pilots=8)},
        {"selector": Crc(), "relay": JointRelay(passes=2), "protocol": Opportunistic(3)},
        {
            "protocol": FullDuplex(),
            "selector": Crc(),
            "relay_modulation": relabelled(range(15, -1, -1)),
        },
        {"channel": Channel(destination_antennas=2, relay_destination_db=0), "frames": 2},
    ],
)
def test_it_beats_the_robust_detector_beside_other_options(parts):
    link = LINK.with_parts(**parts)
    snr_db = 6 if link.channel.destination_antennas > 1 else 22
    assert frame_errors(link, snr_db) < 0.7 * frame_errors(link, snr_db, detector=RobustDetector())


@pytest.mark.parametrize("protocol", [None, slow(HalfDuplex())])
def test_on_ideal_hardware_it_loses_next_to_nothing(protocol):
    ideal, snr_db = LINK.with_parts(impairments=None, protocol=protocol), 3 if protocol else 7
    nominal = frame_errors(ideal, snr_db, detector=None)
    assert nominal > 10 and frame_errors(ideal, snr_db) <= nominal + 2


@pytest.mark.slow
@pytest.mark.parametrize("link", [LINK, OFDM])
def test_a_run_depends_on_no_other(link):
    link = link.with_parts(selector=Always(), relay=JointRelay(), code=SerialCode(128), frames=4)
    draws = link.draw(13.0, 6)
    whole, alone = link(draws).info[2:4], link(draws.of_runs(slice(2, 4))).info
    assert (whole < 0).ne(alone < 0).sum() == 0 < (whole < 0).ne(draws.bits[2:4]).sum()


@pytest.mark.slow
def test_its_counts_depend_on_neither_threads_nor_passes_nor_neighbours():
    link = LINK.with_parts(selector=Crc(), relay=JointRelay(), code=SerialCode(32), frames=3)

    def counted(links, **options):
        row = vfd.rows_of(vfd.simulate(links, vfd.Sweep([12], 260, None), **options))[0]
        return row["task"], row["bit_errors"], row["forwarded"]

    alone = counted({"a": link}, threads=1)
    assert counted({"a": link, "b": link.with_parts(detector=ToldDetector())}, threads=2) == alone
    assert counted({"a": link}, pass_blocks=3) == alone


def test_where_it_can_learn_nothing_a_warning_says_so():
    assert not list(cautions(LINK))
    assert "one receiver iteration" in next(cautions(LINK.with_parts(destination=ModifiedMap())))


@pytest.mark.slow
def test_its_constants_get_gradients():
    link = LINK.with_parts(detector=AdaptiveDetector(), code=SerialCode(128), frames=2)
    with torch.enable_grad():
        draws = link.draw(9.0, 4)
        torch.sigmoid(link(draws).info * (2.0 * draws.bits - 1) / 2).mean().backward()
    assert all(x.grad.isfinite().all() and x.grad.any() for x in link.detector.parameters())


@pytest.mark.parametrize(
    "wrong", [{"points": torch.ones(3, 1, 16, 1) + 0j}, {"noise_var": torch.ones(1, 5)}]
)
def test_a_model_of_the_wrong_shape_is_refused_before_a_kernel_reads_it(wrong):
    class Careless(Detector):
        def assume(self, given):
            return given._replace(**wrong)

    with pytest.raises(ValueError, match="a tensor of shape"):
        frame_errors(LINK, 10, runs=4, detector=Careless())
