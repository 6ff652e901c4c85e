"""The losses. Each maps a `Batch` to one number."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from vfdtorch.kernels.masks import same_symbol
from vfdtorch.learning.batch import Batch
from vfdtorch.learning.batch import Trace as Trace
from vfdtorch.learning.data import Training
from vfdtorch.learning.knock_on import measured_loss
from vfdtorch.network import Draws, Link

Loss = Callable[[Batch], Tensor]


class SoftErrors:
    """The mean of sigmoid(-s L / 2) over the information bits, with sign s and LLR L.

    It counts errors smoothly. Their cross-entropy would be ruled by a few confidently wrong frames.

    Examples:
        >>> link = Link(frames=2)
        >>> SoftErrors()(Batch(link, link.draw(30.0, runs=2), ("destination",))) < 0.01
        tensor(True)
    """

    def __call__(self, batch: Batch) -> Tensor:
        return torch.sigmoid(-batch.info_llr * (1 - 2.0 * batch.draws.bits) / 2).mean()


class ChannelBits:
    """The mean of log(1 + exp(-s L)) over the channel bits, where the decoder would get them.

    It runs no decoder at the destination, and so trains nothing behind that point.

    Examples:
        >>> link = Link(frames=2)
        >>> ChannelBits()(Batch(link, link.draw(30.0, runs=2), ("destination",))) < 0.1
        tensor(True)
    """

    def __call__(self, batch: Batch) -> Tensor:
        return _cross_entropy(batch.channel_llr, batch.channel_bits).mean()


class DefaultLoss:
    """Each part learns from the loss that suits it, and from no other part's.

    | part | loss |
    |---|---|
    | selector | whether each symbol is right |
    | detector, estimator | the cross-entropy of each copy's channel bits |
    | any other, and all under `objective="end_to_end"` | `SoftErrors` |

    Examples:
        >>> link = Link(frames=2)
        >>> DefaultLoss()(Batch(link, link.draw(30.0, runs=2), ("destination",))) < 0.01
        tensor(True)
    """

    def __call__(self, batch: Batch) -> Tensor:
        learners: dict[Loss, list[str]] = {}
        for part in batch.parts:
            own = None if batch.training.objective == "end_to_end" else _OWN_LOSSES.get(part)
            learners.setdefault(own or _SOFT_ERRORS, []).append(part)
        if len(learners) == 1:
            return next(iter(learners))(batch)
        terms = [
            _only_for(loss(batch.for_parts(*parts)), [batch.link.part(x) for x in parts])
            for loss, parts in learners.items()
        ]
        return torch.stack(terms).sum()


def classification_loss(scores: Tensor, right: Tensor, training: Training) -> Tensor:
    against = torch.where(right, -scores, scores)
    cost = softplus(against) if training.loss == "cross_entropy" else torch.sigmoid(against)
    return (cost * torch.where(right, 1.0, training.wrong_weight)).mean()


def _classification(batch: Batch) -> Tensor:
    return classification_loss(batch.scores, batch.right, batch.training)


def _detection(batch: Batch) -> Tensor:
    """A relay's wrong symbols are left out, since their bits are not the source's."""
    reception, relayed, bits = batch.reception, batch.relayed, batch.channel_bits
    silence = 1 - relayed.sent.to(reception.noise_var.dtype).mean(-1, keepdim=True)
    # Silent positions stay in: without them, the relay's copy would learn to be overconfident.
    right = same_symbol(relayed.signal, batch.link.amplify(batch.symbols)) | ~relayed.sent
    known = right.repeat_interleave(reception.constellation.bits_per_symbol, -1)
    passes = [reception.detect(silence)]
    if reception.front.estimator.uses_decoder:
        with torch.no_grad():
            source, relay = passes[0].source, passes[0].relay * known
            extrinsic = reception.code.decode(source + relay, coded=True).coded
            priors = (extrinsic + relay, (extrinsic + source) * known)
        passes.append(reception.refined(*priors).detect(silence))
    costs = [_cross_entropy(x.source, bits) + _cross_entropy(x.relay, bits) * known for x in passes]
    return torch.stack([x.mean() for x in costs]).mean() / 2


_SOFT_ERRORS = SoftErrors()
_OWN_LOSSES = {"selector": _classification, "detector": _detection, "estimator": _detection}


def _cross_entropy(llr: Tensor, bits: Tensor) -> Tensor:
    return softplus(-llr * (1 - 2.0 * bits))


def _only_for(loss: Tensor, modules: Sequence[nn.Module]) -> Tensor:
    """The same value, with a gradient for these modules alone."""
    if not loss.requires_grad:
        return loss
    own = [x for module in modules for x in module.parameters() if x.requires_grad]
    gradients = torch.autograd.grad(loss, own, retain_graph=True, allow_unused=True)
    pairs = zip(own, gradients, strict=True)
    return loss.detach() + sum(((x - x.detach()) * g).sum() for x, g in pairs if g is not None)


def with_measured(loss: Loss, batch: Batch) -> Tensor:
    """`loss`, plus the real BER where a selector trains with a `measured_weight`."""
    value, weight = loss(batch), batch.training.measured_weight
    if "selector" not in batch.parts or not weight:
        return value
    measured = measured_loss(batch.link, batch.draws, batch.random)
    if len(batch.parts) > 1:
        measured = _only_for(measured, [batch.link.selector])
    return value + weight * measured


def batch_loss(link: Link, draws: Draws, part: str | Sequence[str], training: Training) -> Tensor:
    """The default loss for one part, or for several."""
    return DefaultLoss()(
        Batch(link, draws, (part,) if isinstance(part, str) else tuple(part), training)
    )
