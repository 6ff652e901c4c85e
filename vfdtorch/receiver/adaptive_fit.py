"""The two least-squares problems of the adaptive detector: the hardware, and the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from vfdtorch.core.tensors import power


class Sums(NamedTuple):
    """Normal equations `gram` @ x = `matched`, for each run. Those of several slots add."""

    gram: Tensor
    matched: Tensor

    @staticmethod
    def empty(runs: int, size: int, like: Tensor) -> "Sums":
        return Sums(like.new_zeros(runs, size, size), like.new_zeros(runs, size))

    def in_terms_of(self, functions: Tensor) -> "Sums":
        """The equations for the coefficients of `functions`, [transmitters, new size, size]."""
        table = torch.block_diag(*functions).to(self.gram)
        return Sums(table.conj() @ self.gram @ table.T, self.matched @ table.mH)

    def solved(self, precision: Tensor, start: Tensor) -> Tensor:
        """The MAP solution under independent priors with mean `start` and this `precision`."""
        gram, matched = self.gram + precision.diag(), self.matched + precision * start
        return torch.linalg.solve_ex(gram, matched).result


def hardware_sums(
    features: Sequence[Tensor],
    gains: Sequence[Tensor],
    residual: Tensor,
    weight: Tensor,
    sender: Tensor,
    transmitters: int,
) -> Sums:
    """The joint normal equations for the coefficients of all transmitters.

    Args:
        features: What each coefficient adds to the source's symbols, and to those of the slot's
            other `sender`. Both are [runs, slots, n, m], and may be real.
        gains: The channel gains of the two signals.
        residual: What the features are to explain, [runs, slots, antennas, m].
        weight: Each sample's weight in the least-squares fit.
    """
    (own, other), (h, g) = features, (x.conj().resolve_conj() * weight for x in gains)

    def summed(x: Tensor) -> Tensor:
        return x if x.shape[-2] == 1 else x.sum(-2, keepdim=True)

    source = _products(own, own * summed((h * gains[0]).real)).sum(1)
    relays = _products(other, other * summed((g * gains[1]).real))
    cross = _products(own, other, summed(h * gains[1]))
    matched = [_products(x, summed(y * residual)) for x, y in ((own, h), (other, g))]
    place = one_hot(sender - 1, transmitters - 1).mT.to(residual.dtype)

    def by_relay(x: Tensor) -> Tensor:
        return (place @ x.flatten(2).to(place.dtype)).unflatten(-1, x.shape[2:])

    top = by_relay(cross).transpose(1, 2).flatten(2)
    apart = torch.eye(transmitters - 1, dtype=weight.dtype, device=weight.device)[:, None, :, None]
    lower = (by_relay(relays).unsqueeze(3) * apart).flatten(3).flatten(1, 2)
    gram = torch.cat([torch.cat([source, top], 2), torch.cat([top.mH, lower], 2)], 1)
    return Sums(gram, torch.cat([matched[0].sum(1).flatten(1), by_relay(matched[1]).flatten(1)], 1))


def gain_error_sums(
    features: Sequence[Tensor],
    gains: Sequence[Tensor],
    residual: Tensor,
    weight: Tensor,
    sender: Tensor,
    transmitters: int,
    symbols: Sequence[Tensor],
    error_vars: Sequence[Tensor],
) -> Sums:
    """The part of `hardware_sums` that errors of the estimated gains explain just as well.

    Such an error is the same over a slot, so it does not average out as noise does, and looks like
    an amplifier's gain. Subtracting these sums eliminates it as a further unknown, with a prior.

    The first six arguments are those of `hardware_sums`. `symbols` holds the means of both signals,
    [runs, slots, 1, m], and `error_vars` is of both gains, [runs, slots, antennas or 1, 1].
    """
    scaled = [
        x * var.detach().clamp(min=0).sqrt() for x, var in zip(symbols, error_vars, strict=True)
    ]
    errors = torch.stack(torch.broadcast_tensors(*scaled), -2)  # [runs, slots, antennas, 2, m]
    weighted = errors * weight.unsqueeze(-2)
    own, other = (
        _products(x.unsqueeze(2), weighted) * gain.conj().unsqueeze(-1)
        for x, gain in zip(features, gains, strict=True)
    )
    place = one_hot(sender - 1, transmitters - 1)[:, :, None, :, None, None]
    cross = torch.cat([own, (place * other.unsqueeze(3)).flatten(3, 4)], 3)
    gram = _products(errors, weighted) + torch.eye(2, dtype=weight.dtype, device=weight.device)
    explained = (cross @ torch.linalg.inv_ex(gram).inverse).movedim(3, 1).flatten(2)
    matched = _products(weighted, residual.unsqueeze(-2)).flatten(1).unsqueeze(-1)
    return Sums(explained @ cross.movedim(3, 1).flatten(2).mH, (explained @ matched).squeeze(-1))


def _products(left: Tensor, right: Tensor, factor: Tensor | None = None) -> Tensor:
    """The sums of conj(left) right factor over the positions. Real features stay real."""
    if left.is_complex():
        return ((right if factor is None else right * factor) @ left.mH).mT
    if factor is None and not right.is_complex():
        return left @ right.mT
    parts = (
        (right.real, right.imag) if factor is None else (right * factor.real, right * factor.imag)
    )
    return torch.complex(*(left @ x.mT for x in parts))


class Noise(NamedTuple):
    """A run's noise: a mixture of Gaussians, plus a share of the signals' power.

    Attributes:
        weights: [runs, components].
        variances: The components', and then that share: [runs, components + 1].
    """

    weights: Tensor
    variances: Tensor

    def at_least(self, share: Tensor) -> "Noise":
        """With no less than this share of the signals' power, [runs, 1]."""
        components, own = self.variances[:, :-1], self.variances[:, -1:]
        return Noise(self.weights, torch.cat([components, own.maximum(share)], 1))

    def explain(self, residual: Tensor, known: Tensor, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Each component's posterior and precision at each sample, [runs, components, samples].

        `known` is further variance, and `signal` the signals' power. All three are [runs, samples].
        """
        shared = known + signal * self.variances[:, -1:]
        precision = 1 / (shared.unsqueeze(1) + self.variances[:, :-1, None])
        if self.weights.shape[1] == 1:
            return torch.ones_like(precision), precision
        logs = (self.weights[..., None] * precision).log() - power(residual).unsqueeze(
            1
        ) * precision
        return logs.softmax(1), precision


def noise_sums(
    posterior: Tensor, precision: Tensor, excess: Tensor, signal: Tensor
) -> tuple[Tensor, Sums]:
    """Each component's count, and Fisher's scoring for the variances.

    `excess` is the residual's power less the known variance, [runs, samples].
    """
    weight = posterior * precision * precision
    powers = torch.stack([torch.ones_like(signal), signal, signal**2, excess, excess * signal], 1)
    plain, by_signal, by_square, own, shared = (weight @ powers.mT).unbind(-1)
    corner = by_square.sum(1, keepdim=True)
    top = torch.cat([plain.diag_embed(), by_signal.unsqueeze(-1)], -1)
    gram = torch.cat([top, torch.cat([by_signal, corner], 1).unsqueeze(1)], 1)
    return posterior.sum(-1), Sums(gram, torch.cat([own, shared.sum(1, keepdim=True)], 1))
