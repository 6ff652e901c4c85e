"""Detectors and estimators: that they win where they should, and go with everything."""

import itertools

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from vfdtorch import Link, Sweep, load_weights, qam, rows_of, simulate, use_backend
from vfdtorch.channel import Channel, Impairments, Impulsive, MobileChannel, Rapp
from vfdtorch.coding import SerialCode
from vfdtorch.core.tensors import power
from vfdtorch.destination import ModifiedMap, ReliabilityAware
from vfdtorch.receiver import (
    DataAided,
    KnownGains,
    LearnedDetector,
    NeuralEstimator,
    NominalDetector,
    PilotEstimator,
    RobustDetector,
    ToldDetector,
)
from vfdtorch.relay import Always, JointRelay, LlrThreshold, Perfect

ROUGH = Impairments(Rapp(), Impulsive())
PERFECT = Link(Perfect(), ModifiedMap(silence_prior=0))
SMALL = Link(code=SerialCode(32, iterations=2), frames=3)


def frame_error_rates(link, part, options, snr_db, runs):
    links = {name: link.with_parts(**{part: x}) for name, x in options.items()}
    return {x["label"]: x["fer"] for x in rows_of(simulate(links, Sweep([snr_db], runs, None)))}


def test_the_shipped_detector_is_near_the_bound_on_rough_hardware():
    link = PERFECT.with_parts(impairments=ROUGH, modulation=qam(16))
    kinds = {"nominal": NominalDetector(), "robust": RobustDetector(), "told": ToldDetector()}
    kinds["learned"] = load_weights(LearnedDetector())
    found = frame_error_rates(link, "detector", kinds, 20, 96)
    assert found["nominal"] == pytest.approx(0.453, abs=0.04)  # An independent prototype's.
    assert found["told"] == pytest.approx(0.044, abs=0.02)
    assert found["learned"] < 1.2 * found["told"] < found["robust"] < found["nominal"]


def test_the_data_help_a_moving_receiver():
    kinds = {"pilots": PilotEstimator(), "known": KnownGains(), "data_aided": DataAided()}
    kinds["neural"] = load_weights(NeuralEstimator())
    link = PERFECT.with_parts(channel=MobileChannel())
    found = frame_error_rates(link, "estimator", kinds, 3, 64)
    assert found["pilots"] == pytest.approx(0.337, abs=0.05)  # An independent prototype's.
    assert found["known"] == pytest.approx(0.064, abs=0.025)
    assert all(found["known"] < found[x] < 0.7 * found["pilots"] for x in ("data_aided", "neural"))


@pytest.mark.parametrize("snr_db", [10.0, 40.0])
@pytest.mark.parametrize("channel", [MobileChannel(), Channel(pilots=1, destination_antennas=2)])
def test_many_steps_of_the_estimator_stay_stable_beside_silent_gaps(channel, snr_db):
    link = Link(channel=channel, frames=4)
    draws = link.draw(snr_db, 8)
    symbols = link.transmit(draws)
    signal = symbols * (torch.rand(symbols.shape) < 0.6)

    def error(estimator):
        heard = link.with_parts(estimator=estimator).reception(draws, symbols, signal).heard
        return power(heard.source.gain[:, :-1] - draws.gains.direct.true).median()

    assert error(DataAided(20)) < error(PilotEstimator()) / 5


def test_an_untrained_neural_estimator_is_the_data_aided_one():
    link = SMALL.with_parts(channel=MobileChannel(pilot_spacing=4), code=SerialCode(40))
    draws = link.draw(9.0, 4)
    neural, plain = (link.with_parts(estimator=x)(draws) for x in (NeuralEstimator(), DataAided()))
    torch.testing.assert_close(neural.info, plain.info)


@pytest.mark.parametrize("detector", [RobustDetector(), ToldDetector()])
def test_on_ideal_hardware_the_informed_detectors_are_the_nominal_one(detector):
    draws = SMALL.draw(6.0, 8)
    found = SMALL.with_parts(detector=detector)(draws).info
    torch.testing.assert_close(found, SMALL(draws).info, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("detector", "estimator"),
    list(
        itertools.product(
            [RobustDetector(), ToldDetector(), LearnedDetector(4)], [DataAided(2), KnownGains()]
        )
    ),
)
@torch.no_grad()
def test_the_parts_combine_and_both_backends_agree(detector, estimator):
    link = SMALL.with_parts(
        **{"selector": Always(), "relay": JointRelay(passes=2), "destination": ReliabilityAware(2)},
        **{"channel": MobileChannel(pilot_spacing=4), "impairments": ROUGH},
        **{"detector": detector, "estimator": estimator},
    )
    draws = link.draw(12.0, 6)
    with use_backend("fused"):
        fused = link(draws).info
    with use_backend("torch"):
        torch.testing.assert_close(fused, link(draws).info, atol=0.1, rtol=0.02)
    assert ((fused < 0) != draws.bits).float().mean() < 0.05


def test_the_plain_rule_reads_the_decoded_joint_llrs():
    link = SMALL.with_parts(selector=LlrThreshold(1.0, "joint"))
    draws, checked = link.draw(9.0, 16), []

    def watch(seen, mask, _):
        checked.append(torch.equal(mask, (seen.signed(seen.joint_llr) >= 1).all(-1)))

    assert 0.3 < link.run_relays(draws, link.transmit(draws), watch).sent.float().mean() < 1
    assert checked == [True] * 3


def test_shipped_weights_name_what_is_unlike_their_link():
    link = SMALL.with_parts(impairments=ROUGH, detector=load_weights(LearnedDetector(4)))
    with pytest.warns(UserWarning, match="another impairments.noise.chance"):
        simulate(link.with_parts(impairments=Impairments(Rapp(), Impulsive(0.2))), Sweep([6], 2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("channel=mobile", "sweep=deep"), "needs block fading"),
        (("detector=learned", "detector.order=16"), "modulation has 4 points"),
        (("detector=learned", "channel.relay_antennas=2"), "relay=joint"),
        (("channel=mobile", "channel.pilots=2"), "pilot_spacing"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(cli, tmp_path, arguments, cause):
    error = cli("evaluate", *arguments, status=2)
    assert cause in error and error.count("\n") == 1 and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_detector_and_an_estimator_train_together_beside_their_rivals(cli):
    link = ("channel=mobile", "channel.pilot_spacing=4", "impairments=rough", "frames=2")
    parts = ("detector=learned", "estimator=neural", "part=[detector,estimator]")
    brief = ("code.info_bits=32", "train.steps_per_epoch=4", "trainer.max_epochs=1", "threads=1")
    cli("train", *link, *parts, *brief, "validation.runs=8", "output_dir=m")
    events = EventAccumulator("m/tensorboard/learned").Reload()
    assert {f"learned/{x}" for x in ("points", "noise_law", "fade")} <= {*events.Tags()["images"]}
    for run in ("analytic", "bound"):
        assert len(EventAccumulator(f"m/tensorboard/{run}").Reload().Scalars("val/ber")) == 2
    assert load_weights(LearnedDetector(4), "m/best.ckpt").offsets.abs().max() > 0
    assert load_weights(NeuralEstimator(), "m/best.ckpt").networks[0][-1].weight.abs().max() > 0
