"""TensorBoard shows the true and the estimated grid while an estimator trains under OFDM."""

import numpy as np
import pytest

from vfdtorch import Link
from vfdtorch.channel import Impairments, Multipath, Ofdm, Oscillator
from vfdtorch.coding import SerialCode
from vfdtorch.learning import LinkTrainer, Training
from vfdtorch.learning.pictures import pictures_of
from vfdtorch.receiver import NeuralEstimator


def pictures(part):
    link = Link(
        channel=Multipath(),
        waveform=Ofdm(subcarriers=24),
        impairments=Impairments(oscillator=Oscillator()),
        code=SerialCode(64, iterations=2),
        frames=2,
        **{part: NeuralEstimator(steps=1)},
    )
    return pictures_of(LinkTrainer(link, part, Training(snr_db=(20.0, 20.0), batch_runs=3)))


@pytest.mark.parametrize(
    ("part", "tag"), [("estimator", "learned/grid"), ("relay_estimator", "learned_at_relays/grid")]
)
def test_the_estimated_grid_lies_beside_the_true_one(part, tag):
    figures = pictures(part)
    assert list(figures) == [tag]
    images = [image.get_array() for panel in figures[tag].axes for image in panel.images]
    # 64 symbols fill two OFDM symbols of 24 subcarriers, and 16 places of a third.
    assert [(x.shape, x.count()) for x in images] == [((3, 24), 64)] * 6
    size, learned_size, phase, learned_phase, pilots_error, error = (x.compressed() for x in images)
    true, learned = size * np.exp(1j * phase), learned_size * np.exp(1j * learned_phase)
    np.testing.assert_allclose(abs(learned - true), error, atol=1e-4)
    assert 0 < error.mean() < 0.3 * size.mean()
    assert 0 < pilots_error.mean() < 0.3 * size.mean()
    assert not np.allclose(error, pilots_error)
