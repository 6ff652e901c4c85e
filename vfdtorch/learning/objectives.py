"""The losses. Each maps a `Batch` to one number."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import softplus

from vfdtorch.core.checks import InputError
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import stated
from vfdtorch.learning.batch import Batch
from vfdtorch.learning.batch import Trace as Trace
from vfdtorch.learning.data import Training
from vfdtorch.learning.gradients import only_for
from vfdtorch.learning.knock_on import measured_loss
from vfdtorch.learning.modes import evaluating
from vfdtorch.learning.precision import mixed_in_layers
from vfdtorch.network import Draws, Link

Loss = Callable[[Batch], Tensor]
_CLASSIFYING = ("loss", "wrong_weight")  # The settings of `Training` for a selector's own loss.


class _OneLossForAll:
    def unread_settings(self, plan: Training, parts: Sequence[str]) -> dict[str, str]:
        """Return the fields of `plan` that this loss ignores, each with the reason.

        The result is empty for a subclass, which may read any field.
        """
        keys = (*_CLASSIFYING, "objective") if is_ours(type(self)) else ()
        return dict.fromkeys(keys, "only loss=default reads it")


class SoftErrors(_OneLossForAll):
    """A smooth BER: the mean of `sigmoid(-s L / 2)` over the information bits.

    L is a bit's LLR at the destination, and s is +1 for a true 0 and -1 for a true 1. Each bit adds
    at most 1, whereas a few confidently wrong frames would dominate a cross-entropy. It maps a
    `Batch` to a scalar tensor.

    Examples:
        It is near 1/2 when the destination can only guess, and near 0 at a high SNR.

        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> batches = [Batch(link, link.draw(x, runs=2), ("destination",)) for x in (-30, 30)]
        >>> [round(float(SoftErrors()(x)), 1) for x in batches]
        [0.5, 0.0]
    """

    def __call__(self, batch: Batch) -> Tensor:
        with mixed_in_layers(batch.link, batch.draws.bits.device):
            return torch.sigmoid(-batch.info_llr * (1 - 2.0 * batch.draws.bits) / 2).mean()


class ChannelBits(_OneLossForAll):
    """The cross-entropy of the coded bits at the input of the destination's decoder.

    It is the mean of `ln(1 + exp(-s L))`, where L is a coded bit's LLR, and s is +1 for a true 0
    and -1 for a true 1. The destination's decoder does not run, so nothing in it or after it is
    trained. The loss maps a `Batch` to a scalar tensor.

    Examples:
        It is near ln 2 when the destination can only guess, and near 0 at a high SNR.

        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> batches = [Batch(link, link.draw(x, runs=2), ("destination",)) for x in (-30, 30)]
        >>> [round(float(ChannelBits()(x)), 1) for x in batches]
        [0.7, 0.0]
    """

    def __call__(self, batch: Batch) -> Tensor:
        with mixed_in_layers(batch.link, batch.draws.bits.device):
            return _cross_entropy(batch.channel_llr, batch.channel_bits).mean()


class DefaultLoss:
    """The default loss, under which each trained part gets the gradient of its own term only.

    It maps a `Batch` to a scalar tensor, which is the sum of these terms.

    | trained part | term |
    |---|---|
    | one with a `training_loss` | that function of the batch |
    | selector | the classification of the relay's symbols as correct or wrong |
    | estimator | the cross-entropy of each copy's coded bits at the destination |
    | detector | the cross-entropy of the coded bits and of silence, at destination and relays |
    | the relays' own detector or estimator | those cross-entropies at the relays only |
    | any other part | `SoftErrors` |

    Under `objective="end_to_end"`, a selector, an estimator and a detector use `SoftErrors` too.

    Examples:
        The gradient asks for a lower threshold where a selector forwards many wrong symbols.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import LearnedThreshold
        >>> selector = LearnedThreshold(epsilon=4.0, state_dependent=False)
        >>> link = Link(selector, frames=4)
        >>> DefaultLoss()(Batch(link, link.draw(snr_db=6.0, runs=4), ("selector",))).backward()
        >>> bool(selector.log_epsilon.grad > 0)
        True
    """

    def __call__(self, batch: Batch) -> Tensor:
        learners: dict[Loss, list[str]] = {}
        own_losses = {} if batch.training.objective == "end_to_end" else self._own_losses()
        for part in batch.parts:
            loss = stated(batch.link.part(part), "training_loss")
            own = _own(part, own_losses) if loss is None else loss
            learners.setdefault(own, []).append(part)
        with mixed_in_layers(batch.link, batch.draws.bits.device):
            if len(learners) == 1:
                return next(iter(learners))(batch)
            return torch.stack([_term(x, batch, parts) for x, parts in learners.items()]).sum()

    def _own_losses(self) -> dict[str, Loss]:
        return {"selector": _classification, "detector": _detection, "estimator": _detection}

    @property
    def keeps_gates_hard(self) -> bool:
        """Whether a selector's classification loss uses hard selections. A subclass may not."""
        return is_ours(type(self))

    def unread_settings(self, plan: Training, parts: Sequence[str]) -> dict[str, str]:
        """Return the fields of `plan` that this loss ignores, each with the reason.

        The result is empty for a subclass, which may read any field.
        """
        idle = {}
        if "selector" not in parts:
            idle = dict.fromkeys(_CLASSIFYING, "only a selector's loss reads it")
        elif plan.objective == "end_to_end":
            idle = dict.fromkeys(_CLASSIFYING, "only the classification objective reads it")
        if plan.objective != "end_to_end" and not self._own_losses().keys() & {*parts}:
            idle["objective"] = f"a {parts[0]} always trains end to end, on the soft error count"
        return idle if is_ours(type(self)) else {}

    def for_released_detector(self) -> "DefaultLoss":
        """Return the loss for resuming a detector's training that an earlier release began."""
        return DestinationOnlyLoss() if is_ours(type(self)) else self


class DestinationOnlyLoss(DefaultLoss):
    """The default of earlier releases, in which a detector learns only the destination's bits.

    A training that began under it goes on under it.
    """

    destination_only = True

    def _own_losses(self) -> dict[str, Loss]:
        bits_only = partial(_detection, everywhere=False)
        return super()._own_losses() | {"detector": bits_only, "estimator": bits_only}


def _own(part: str, own_losses: dict[str, Loss]) -> Loss:
    """The part's loss. A relay's own receiver gets no gradient from the destination's loss."""
    at_relays = part in ("relay_detector", "relay_estimator")
    return _reception_at_relays if at_relays else own_losses.get(part, _SOFT_ERRORS)


def _term(loss: Loss, batch: Batch, parts: Sequence[str]) -> Tensor:
    """`loss` with a gradient for these `parts` only. The batch's other parts are in eval mode."""
    own = batch.for_parts(*parts)
    with evaluating(batch.link.part(x) for x in batch.parts if x not in parts):
        return only_for(loss(own), [batch.link.part(x) for x in parts])


def classification_loss(scores: Tensor, right: Tensor, training: Training) -> Tensor:
    against = torch.where(right, -scores, scores)
    cost = softplus(against) if training.loss == "cross_entropy" else torch.sigmoid(against)
    return (cost * torch.where(right, 1.0, training.wrong_weight)).mean()


def _classification(batch: Batch) -> Tensor:
    return classification_loss(batch.scores, batch.right, batch.training)


def _detection(batch: Batch, everywhere: bool = True) -> Tensor:
    """The cross-entropy of the detected coded bits, without the relay's wrong symbols."""
    reception, relayed, bits = batch.reception, batch.relayed, batch.channel_bits
    silence = 1 - relayed.sent.to(reception.noise_var.dtype).mean(-1, keepdim=True)
    # Silent positions stay in: without them, the relay's copy would learn to be overconfident.
    right = ~relayed.sent | (batch.right & batch.link.relay.decodes if batch.observations else True)
    known = right.repeat_interleave(reception.constellation.bits_per_symbol, -1)
    passes = [reception.detect(silence)]
    if reception.front.estimator.uses_decoder or reception.front.learns:
        with torch.no_grad():
            source, relay = passes[0].source, passes[0].relay * known
            extrinsic = reception.code.decode(source + relay, coded=True).coded
            priors = (extrinsic + relay, (extrinsic + source) * known)
        passes.append(reception.refined(*priors, silence).detect(silence))
    costs = [_cross_entropy(x.source, bits) + _cross_entropy(x.relay, bits) * known for x in passes]
    total = torch.stack([x.mean() for x in costs]).mean()
    if everywhere and "detector" in batch.parts:
        if batch.link.has_relay:
            total = total + _silence(passes[-1].silence, relayed.sent)
        if batch.observations and batch.link.relay.decodes and batch.link.relay_detector is None:
            total = total + _detection_at_relays(batch)
    return total / 2


def _reception_at_relays(batch: Batch) -> Tensor:
    if not (batch.observations and batch.link.relay.decodes):
        raise InputError(f"the {batch.parts[0]} cannot be trained: these relays decode nothing")
    return _detection_at_relays(batch, estimating="relay_estimator" in batch.parts)


def _detection_at_relays(batch: Batch, estimating: bool = False) -> Tensor:
    """Detects each slot again with a gradient, which the relays' decoders then need not carry."""
    timetable, costs = batch.link.timetable, []
    for frame, seen in enumerate(batch.observations):
        found, beside = seen.afresh(estimating).detection, timetable.relayed_beside(frame)
        cost = _cross_entropy(found.source, batch.channel_bits[:, frame]).mean()
        if beside is not None and found.silence is not None:
            cost = cost + _silence(found.silence, batch.relayed.sent[:, beside])
        costs.append(cost)
    return torch.stack(costs).mean()


def _silence(evidence: Tensor, sent: Tensor) -> Tensor:
    """The cross-entropy of where a relay is silent, with its frame's silent share as the prior."""
    share = 1 - sent.to(evidence.dtype).mean(-1, keepdim=True)
    return _cross_entropy(evidence + share.logit(1e-3), sent.to(evidence.dtype)).mean()


_SOFT_ERRORS = SoftErrors()


def _cross_entropy(llr: Tensor, bits: Tensor) -> Tensor:
    return softplus(-llr * (1 - 2.0 * bits))


def with_measured(loss: Loss, batch: Batch) -> Tensor:
    """`loss`, plus the real BER where a selector trains with a `measured_weight`."""
    value, weight = loss(batch), batch.training.measured_weight
    if "selector" not in batch.parts or not weight:
        return value
    with evaluating(batch.link.part(x) for x in batch.parts if x != "selector"):
        measured = measured_loss(batch.link, batch.draws, batch.random)
    if len(batch.parts) > 1:
        measured = only_for(measured, [batch.link.selector])
    return value + weight * measured


def batch_loss(link: Link, draws: Draws, part: str | Sequence[str], training: Training) -> Tensor:
    """The default loss for one part, or for several."""
    return DefaultLoss()(
        Batch(link, draws, (part,) if isinstance(part, str) else tuple(part), training)
    )
