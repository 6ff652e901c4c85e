"""The robust detector's noise mixture."""

import pytest
import torch

import vfdtorch as vfd
from vfdtorch import Link
from vfdtorch.channel import Impairments, Impulsive, Rapp
from vfdtorch.core.checks import SettingError
from vfdtorch.core.identity import describe
from vfdtorch.destination import ReliabilityAware
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.receiver import RobustDetector, ToldDetector
from vfdtorch.relay import Perfect

NOISE = Impulsive(chance=0.08, variance=40)
TRUE_LAW = {"noise": "mixture", "noise_var": 1, "outlier_chance": 0.08, "outlier_var": 40}
LINK = Link(
    Perfect(),
    ReliabilityAware(2),
    modulation=vfd.qam(16),
    impairments=Impairments(noise=NOISE),
    frames=3,
)


@torch.no_grad()
def llrs(detector, link=LINK):
    return link.with_parts(detector=detector)(link.draw(8.0, runs=3)).info


def test_the_true_law_makes_it_the_told_detector():
    torch.testing.assert_close(llrs(RobustDetector(**TRUE_LAW)), llrs(ToldDetector()))


def test_so_do_the_true_law_and_calibrated_amplifiers():
    link = LINK.with_parts(impairments=Impairments(Rapp([0, 3], phase_deg=[-25, 25]), NOISE))
    found = llrs(RobustDetector(calibrated=True, **TRUE_LAW), link)
    torch.testing.assert_close(found, llrs(ToldDetector(), link), rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(
    "change", [{"noise_var": 2}, {"outlier_chance": 0.3}, {"outlier_var": 5}, {"llr_limit": 2}]
)
def test_each_setting_is_read(change):
    changed, usual = (llrs(RobustDetector(**x)) for x in (TRUE_LAW | change, TRUE_LAW))
    assert (changed - usual).abs().max() > 0.1


def test_the_gaussian_detector_keeps_its_hash():
    settings = describe(RobustDetector(2, 4, noise="gaussian"))
    assert set(settings) - {"_target_"} == {"noise_var", "llr_limit", "calibrated"}


def test_a_mixture_has_a_hash_of_its_own():
    detectors = RobustDetector(), RobustDetector(noise="mixture"), RobustDetector(**TRUE_LAW)
    keys = {str(Task(LINK.with_parts(detector=x)).stage_keys()) for x in detectors}
    assert len(keys) == len(detectors)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"noise": "student"}, "noise"),
        ({"outlier_chance": 0.1}, "needs noise=mixture"),
        ({"outlier_var": 10}, "needs noise=mixture"),
        ({"noise": "mixture", "outlier_chance": 0}, "outlier_chance"),
        ({"noise": "mixture", "outlier_chance": 0.6}, "outlier_chance"),
        ({"noise": "mixture", "outlier_var": 0}, "outlier_var"),
        ({"noise": "mixture", "outlier_var": float("nan")}, "outlier_var"),
    ],
)
def test_a_wrong_setting_is_refused(settings, named):
    with pytest.raises(SettingError, match=named):
        RobustDetector(**settings)
