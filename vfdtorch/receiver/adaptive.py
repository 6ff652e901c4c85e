"""A detector that learns the hardware and the noise from its own decoded frames."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from vfdtorch.core.checks import integer
from vfdtorch.core.tensors import power
from vfdtorch.core.trees import map_tensors
from vfdtorch.core.waiting import may_look
from vfdtorch.modem.hypotheses import Hypotheses
from vfdtorch.receiver.adaptive_basis import (
    curve_products,
    point_functions,
    sample_functions,
    sample_kinds,
)
from vfdtorch.receiver.adaptive_fit import Noise, Sums, gain_error_sums, hardware_sums, noise_sums
from vfdtorch.receiver.cancelling import Distortion, cancelled, less, remaining, widened
from vfdtorch.receiver.detectors import Detector, Scene, with_mixture
from vfdtorch.receiver.soft_symbols import Soft, soft_symbols, undecided

_IN_BAND = 2 / 3  # The share of third-order distortion that falls on the subcarriers.
_BLIND_STEPS = (6, 4, 2, 1)  # Updates before decoding, in each of a relay's first slots.
_KEPT = 0.3  # The forgetting factor of earlier slots, whose soft symbols came from a worse model.
# Symbols that no decoder has checked fit their samples too well, and hide the distortion. Its
# assumed power then keeps at least this share in each step.
_COOLING = 0.8
_PRIOR_SAMPLES = 20.0  # The initial noise distribution has the weight of this many samples.


class _Evidence(NamedTuple):
    hardware: Sums
    counts: Tensor
    noise: Sums


class _Memory(NamedTuple):
    coefficients: Tensor  # [runs, transmitters, functions]
    noise: Noise
    earlier: _Evidence  # Of the slots that are over.
    latest: _Evidence  # Of the slots at hand, from their last receiver iteration.
    found: Distortion | None


class _Slots(NamedTuple):
    """The current slots, given the soft symbols. A pair holds the source's and the relay's."""

    gains: tuple[Tensor, Tensor]
    moments: list[tuple[Tensor, Tensor]]
    features: list[Tensor]  # The points' probabilities, or the functions of the time samples.
    residual: Tensor  # What ideal hardware leaves of the samples.
    # These are [runs, samples]: further variance, the signals' power, and a weight.
    known: Tensor
    signal: Tensor
    trust: Tensor

    def left_by(self, added: list[Tensor]) -> Tensor:
        return less(self.residual, *self.gains, *added).flatten(1)


class AdaptiveDetector(Detector):
    """A decision-directed detector, which estimates the hardware impairments during each run.

    It is given nothing about the hardware, and needs no training. It models a transmitter's output
    as `x + sum_i c_i f_i(x)`, with the ideal symbols x and a few fixed functions f. The
    coefficients c start at zero in each run. After each receiver iteration, a weighted
    least-squares fit to the decoder's soft symbols updates them, and the noise distribution is
    fitted to the residual. On a single carrier the fit moves the constellation points. Under OFDM
    it predicts the distortion, which is then subtracted. A relay keeps its fit from slot to slot,
    and runs are independent.

    At the destination it needs a receiver with several iterations, such as
    `ReliabilityAware(passes=4)`. The constants of the fit are torch parameters, so training can
    tune them.

    Args:
        components: The number of Gaussians in the noise mixture on a single carrier, from 1 to 8.
            Under OFDM there is one.

    Examples:
        It removes the errors that a nonlinear amplifier causes with the mismatched detector.

        >>> import vfdtorch as vfd
        >>> link = vfd.build_link("scheme=perfect", "modulation=qam16", "impairments=amplifier",
        ...     "destination=reliability_aware", "destination.passes=3", "frames=4")
        >>> draws = link.draw(30.0, runs=8)
        >>> def errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> errors(link) > 100, errors(link.with_parts(detector=AdaptiveDetector()))
        (True, 0)
    """

    follows_hardware = True
    needs_training = False
    training_recipe: ClassVar = {
        "frames": 3,
        "channel.inter_relay": 1.0,
        "train.objective": "end_to_end",
        "train.snr_db": [10.0, 20.0],
        "train.batch_runs": 16,
        "train.steps_per_epoch": 30,
        "train.learning_rate": 0.05,
        "validation.snr_db": [14.0],
        "trainer.max_epochs": 4,
    }

    def __init__(self, components: int = 2) -> None:
        super().__init__()
        self.components = integer("components", components, 1, 8)

        def logs(*values: float) -> nn.Parameter:
            return nn.Parameter(torch.tensor(values).log())

        outliers = range(1, self.components)
        self.log_weights_at_start = logs(1.0, *(0.03**i for i in outliers))
        self.log_variances_at_start = logs(1.0, *(50.0**i for i in outliers))
        self.log_distortion_at_start = logs(0.02)  # A share of the signals' power.
        self.log_widths = logs(0.5, 1.5, 4.5)  # Of the curves of the amplitude.
        self.log_sizes = logs(0.02, 0.7, 0.005, 0.005, 0.1)  # Of the coefficients, by kind.
        # How much an unsure symbol lowers its sample's weight: if both signals are decoded, or not.
        self.log_doubt = logs(2000.0, 10.0)
        self.log_courage = logs(0.8)  # At 1, slots of only unsure symbols count as much as any.
        self.log_step = logs(1.0)  # Below 1 it damps the coefficients' change in an iteration.

    def assumes_mixture(self, link: Any) -> bool:
        return self.components > 1 and not link.waveform.mixes_symbols

    def cautions(self, link: Any) -> Iterator[str]:
        if link.detector is self and getattr(link.destination, "passes", 1) == 1:
            yield (
                "the adaptive detector learns nothing at a destination with one receiver "
                "iteration. Set destination=reliability_aware and destination.passes=4."
            )

    def unread_keys(self, link: Any) -> dict[str, str]:
        mixed = link.waveform.mixes_symbols
        return {".components": "this waveform makes the noise about Gaussian"} if mixed else {}

    def blind_steps(self, heard_before: int) -> int:
        """Return 6, 4, 2 and 1 for a relay's first four slots, and 0 afterwards.

        Without these updates, the relay would decode its first frames wrongly and forward errors.
        """
        return _BLIND_STEPS[heard_before] if heard_before < len(_BLIND_STEPS) else 0

    def start(self, runs: int, scene: Scene) -> _Memory:
        noise, points = self._first_noise(scene), scene.points
        coefficients = points.new_zeros(runs, len(points), len(self._kinds(scene)))
        empty = _Evidence(
            Sums.empty(runs, coefficients[0].numel(), points),
            points.real.new_zeros(runs, len(noise.weights)),
            Sums.empty(runs, len(noise.variances), points.real),
        )
        found = Distortion.unknown(runs, scene) if scene.waveform.mixes_symbols else None
        return _Memory(
            coefficients, Noise(*(x.expand(runs, -1) for x in noise)), empty, empty, found
        )

    def recall(self, given: Hypotheses, memory: _Memory, scene: Scene) -> Hypotheses:
        source, other = scene.by_slot(self.points(memory.coefficients, scene))
        given = given._replace(points=source[..., None], other_points=other[..., None])
        weights, variances = (x[:, None] for x in memory.noise)
        unexplained = [variances[..., -1:]] * 2
        if memory.found is not None and scene.passes:
            given = cancelled(given, memory.found)
        elif memory.found is not None:
            whole = scene.by_slot(self._distortion_power(memory.coefficients))
            unexplained = [x + unexplained[0] for x in whole]
        given = widened(given, *(x[..., None] for x in unexplained))
        if weights.shape[-1] == 1:
            return given._replace(noise_var=given.noise_var + (variances[..., :1, None] - 1))
        return with_mixture(given, weights.log(), variances[..., :-1])

    def learn(self, given: Hypotheses, memory: _Memory, scene: Scene) -> _Memory:
        if not scene.passes:
            earlier = map_tensors(lambda x, y: _KEPT * (x + y), memory.earlier, memory.latest)
            memory = memory._replace(earlier=earlier)
        slots = self._evidence_in(given, memory, scene)

        # Fit the hardware, with the samples weighted by the last iteration's noise distribution.
        left = slots.left_by(self._added(memory.coefficients, slots, scene))
        posterior, precision = memory.noise.explain(left, slots.known, slots.signal)
        weight = ((posterior * precision).sum(1) * slots.trust).view(given.y.shape)
        hardware = self._hardware(given, slots, weight, scene)
        whole = map_tensors(torch.add, memory.earlier.hardware, hardware)
        coefficients = self._fitted(whole, memory, scene)

        # Fit the noise to the residual of the new hardware model.
        added = self._added(coefficients, slots, scene)
        left = slots.left_by(added)
        posterior, precision = memory.noise.explain(left, slots.known, slots.signal)
        posterior, excess = posterior * slots.trust.unsqueeze(1), power(left) - slots.known
        latest = _Evidence(hardware, *noise_sums(posterior, precision, excess, slots.signal))
        noise = self._noise(map_tensors(torch.add, memory.earlier, latest), scene)
        if given.other_prior is None:
            noise = noise.at_least(_COOLING * memory.noise.variances[:, -1:])
        found = memory.found and self._distortion(coefficients, added, slots.moments, scene)
        return _Memory(coefficients, noise, memory.earlier, latest, found)

    def _evidence_in(self, given: Hypotheses, memory: _Memory, scene: Scene) -> _Slots:
        assert given.other_gain is not None
        softs, gains = (
            soft_symbols(self.recall(given, memory, scene)),
            (given.gain, given.other_gain),
        )
        moments = [x.moments(ideal) for x, ideal in zip(softs, scene.points[:2], strict=True)]
        (own, own_var), (other, other_var) = moments
        (h, g), sent = map(power, gains), softs[1].chances.sum(-2, keepdim=True)
        features, unsure = [x.chances for x in softs], [own_var, other_var]
        if scene.waveform.mixes_symbols:
            features = [
                sample_functions(scene.waveform, *x, self.log_widths.exp()) for x in moments
            ]
            unsure = list(
                map(torch.add, unsure, self._remaining(memory.coefficients, moments, scene))
            )
        known = given.noise_var - 1 + given.other_var * sent + h * unsure[0] + g * unsure[1]
        signal = h + g * sent
        # A decision that rests on the sample alone fits it too well, so such samples count less.
        doubt = h * undecided(given.prior, own_var) + g * sent * undecided(
            given.other_prior, other_var
        )
        wariness = self.log_doubt[int(given.other_prior is None)].exp()
        trust = 1 / (1 + wariness * doubt / (signal + 1))
        trust = trust * trust.mean((1, 2, 3), keepdim=True) ** -self.log_courage.exp()
        by_sample = (x.expand(given.y.shape).flatten(1) for x in (known, signal, trust))
        return _Slots(gains, moments, features, less(given.y, *gains, own, other), *by_sample)

    def _hardware(self, given: Hypotheses, slots: _Slots, weight: Tensor, scene: Scene) -> Sums:
        fit = (slots.features, slots.gains, slots.residual, weight, scene.sender, len(scene.points))
        sums, error_vars = hardware_sums(*fit), (given.noise_var - 1, given.other_var)
        steady = all(x.shape[-1] == 1 for x in (*slots.gains, *error_vars))
        if steady and any(not may_look(x) or x.any() for x in error_vars):
            means = [mean for mean, _ in slots.moments]
            sums = map_tensors(torch.sub, sums, gain_error_sums(*fit, means, error_vars))
        if scene.waveform.mixes_symbols:
            return sums
        return sums.in_terms_of(self._point_functions(scene))

    def _added(self, coefficients: Tensor, slots: _Slots, scene: Scene) -> list[Tensor]:
        """What this hardware adds to each signal's soft symbols, [runs, slots, 1, m]."""
        if scene.waveform.mixes_symbols:
            pairs = zip(scene.by_slot(coefficients), slots.features, strict=True)
            return [each.unsqueeze(-2) @ x for each, x in pairs]
        offsets = scene.by_slot(self.points(coefficients, scene) - scene.points)
        return [Soft(x).mean(y.unsqueeze(-2)) for x, y in zip(slots.features, offsets, strict=True)]

    def _point_functions(self, scene: Scene) -> Tensor:
        return point_functions(scene.points, self.log_widths.exp())[0]

    def points(self, coefficients: Tensor, scene: Scene) -> Tensor:
        """Return each transmitter's estimated constellation, [runs, transmitters, order].

        `coefficients` holds the fitted c, [runs, transmitters, functions].
        """
        if scene.waveform.mixes_symbols:
            return scene.points * (1 + coefficients[..., :1])
        return scene.points + (coefficients.unsqueeze(-1) * self._point_functions(scene)).sum(-2)

    def _kinds(self, scene: Scene) -> list[int]:
        if scene.waveform.mixes_symbols:
            return sample_kinds(self.log_widths)
        return point_functions(scene.points, self.log_widths)[1]

    def _fitted(self, sums: Sums, memory: _Memory, scene: Scene) -> Tensor:
        kinds, old = self._kinds(scene) * len(scene.points), memory.coefficients
        precision = torch.stack([self.log_sizes[x] for x in kinds]).mul(-2).exp()
        new = sums.solved(precision, 0 * precision).view_as(old)
        return old + self.log_step.exp() * (new - old)

    def _first_noise(self, scene: Scene) -> Noise:
        count = 1 if scene.waveform.mixes_symbols else self.components
        variances = torch.cat([self.log_variances_at_start[:count], self.log_distortion_at_start])
        return Noise(self.log_weights_at_start[:count].softmax(0), variances.exp())

    def _noise(self, evidence: _Evidence, scene: Scene) -> Noise:
        first = self._first_noise(scene)
        counts = evidence.counts + _PRIOR_SAMPLES * first.weights
        trust = torch.cat([_PRIOR_SAMPLES * first.weights, first.weights.new_ones(1)])
        variances = evidence.noise.solved(trust / first.variances**2, first.variances)
        # No variance is below the thermal noise, and the distortion's power is not negative.
        variances = torch.cat([variances[:, :-1].clamp(min=1), variances[:, -1:].clamp(min=0)], 1)
        return Noise(counts / counts.sum(1, keepdim=True), variances)

    def _distortion_power(self, coefficients: Tensor) -> Tensor:
        """The in-band distortion power for a signal of unit power, [runs, transmitters, 1]."""
        widths = self.log_widths.exp()
        curves = coefficients[..., 1 : 1 + len(widths)]
        products = (curves.unsqueeze(-1) * curves.unsqueeze(-2).conj()).real
        return _IN_BAND * (products * curve_products(widths)).sum((-1, -2)).unsqueeze(-1)

    def _distortion(
        self, coefficients: Tensor, added: list[Tensor], moments: list[Any], scene: Scene
    ) -> Distortion:
        """The predicted distortion without its linear term, which the constellation includes."""
        gains = scene.by_slot(coefficients[..., :1])
        means = [
            x - gain[..., None] * mean
            for x, gain, (mean, _) in zip(added, gains, moments, strict=True)
        ]
        variances = self._remaining(coefficients, moments, scene)
        return Distortion(torch.cat(means, -2), torch.cat(variances, -2))

    def _remaining(self, coefficients: Tensor, moments: list[Any], scene: Scene) -> list[Tensor]:
        """The power of each signal's distortion that its soft symbols leave unknown."""
        pairs = zip(scene.by_slot(self._distortion_power(coefficients)), moments, strict=True)
        return [(x[..., None] * remaining(scene.waveform, *y)).expand_as(y[1]) for x, y in pairs]
