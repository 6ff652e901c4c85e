"""A purely neural detector. It uses only public names, so you can copy and change it."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from vfdtorch.core.identity import mark_as_built
from vfdtorch.modem import Detection, Hypotheses
from vfdtorch.receiver.detectors import Detector

MOST_SNR = 400.0
SPAN = 32  # Positions of each slot that a step trains on. Many gains teach more than many samples.
BY_POSITION = ("y", "gain", "noise_var", "other_gain", "other_var")


class NeuralDetector(Detector):
    """A neural soft demapper, with no model of the constellation or of the noise.

    A network maps the samples, [..., antennas, m], the channel estimates, the noise variances and
    the prior LLRs to both signals' extrinsic LLRs, [..., n], and to the evidence for the relay's
    silence, [..., m]. It fits only the constellation and the noise distribution on which it was
    trained.

    Args:
        order: The number of points in the link's constellation, a power of two from 2 to 256.
        architecture: "mlp" detects each position on its own. "conv" also reads its neighbours,
            through residual convolutions whose dilation doubles with each layer.
        width: The number of units in each hidden layer, from 1 to 4096.
        depth: The number of hidden layers, from 1 to 12.

    Examples:
        With its pretrained weights, the signs of its LLRs give nearly all coded bits.

        >>> from vfdtorch import Link, load_weights
        >>> link = Link(detector=load_weights(NeuralDetector()), frames=2)
        >>> draws = link.draw(snr_db=18.0, runs=8)
        >>> symbols = link.transmit(draws)
        >>> llr = link.reception(draws, symbols, symbols).detect(silence_prior=0.2).source
        >>> float(((llr < 0) == link.code.encode(draws.bits)).float().mean()) > 0.95
        True
    """

    training_recipe: ClassVar = {
        "frames": 10,
        "channel.inter_relay": 1.0,
        "train.snr_db": [3.0, 18.0],
        "train.batch_runs": 9,
        "train.steps_per_epoch": 620,
        "train.learning_rate": 0.015,
        "train.decay_per_epoch": 0.56,
        "validation.snr_db": [6.0, 9.0],
        "validation.runs": 48,
        "trainer.max_epochs": 8,
        "trainer.log_every_n_steps": 50,
    }

    def __init__(
        self, order: int = 4, architecture: str = "mlp", width: int = 64, depth: int = 4
    ) -> None:
        super().__init__()
        if architecture not in ("mlp", "conv"):
            raise ValueError(f"architecture must be mlp or conv, not {architecture!r}")
        for name, x, most in (("order", order, 256), ("width", width, 4096), ("depth", depth, 12)):
            if type(x) is not int or not 1 <= x <= most:
                raise ValueError(f"{name} must be an integer from 1 to {most}, not {x!r}")
        if order < 2 or order.bit_count() != 1:
            raise ValueError(f"order must be a power of two and at least 2, not {order}")
        self.order, self.architecture, self.width, self.depth = order, architecture, width, depth
        bits = order.bit_length() - 1
        layers: list[nn.Module] = [nn.Linear(14 + 2 * bits, width), nn.SiLU()]
        for i in range(depth - 1):
            layers.append(Residual(width, 0 if architecture == "mlp" else 2**i))
        self.net = nn.Sequential(*layers, nn.Linear(width, 2 * bits + 1))
        mark_as_built(self)  # An evaluation then warns if it is still untrained.

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        inputs, scale = features(given)
        slots = inputs.reshape(-1, *inputs.shape[-2:]).to(next(self.parameters()).dtype)
        # A few slots at a time stay in a CPU's cache.
        pieces = slots.split(max(1, 4096 // slots.shape[1])) if slots.is_cpu else [slots]
        out = torch.cat([self.net(x) for x in pieces]).to(inputs.dtype)
        out = out.view(*inputs.shape[:-1], out.shape[-1]) * scale[..., None]
        source, other = (x.flatten(-2).clamp(-limit, limit) for x in out[..., 1:].chunk(2, -1))
        silence = out[..., 0].clamp(-silence_limit, silence_limit)
        return Detection(source, other[..., :0] if given.other_gain is None else other, silence)

    def training_loss(self, batch: Any) -> Tensor:
        """Return the cross-entropy of prior plus output, which extrinsic LLRs minimize.

        No decoder runs. The relays send the correct symbols with random gaps, and the prior LLRs
        are drawn at random.
        """
        link, symbols, random = batch.link, batch.symbols, batch.random
        signs = (1 - 2.0 * batch.channel_bits).to(symbols.real)
        *frames, m = symbols.shape
        span, bits = min(SPAN, m), signs.shape[-1] // m
        first = int(random.integers(m - span + 1))

        def drawn(law: Any, *size: int) -> Tensor:
            return torch.as_tensor(law(size=(*frames, *size))).to(signs)

        def window(x: Tensor) -> Tensor:
            return x if x.shape[-1] == 1 else x[..., first : first + span]

        later_pass = drawn(random.random, 1)[:, :1] < 0.45  # The other runs have no priors.

        def prior() -> Tensor:  # An LLR of mean a has variance 2 a.
            mean = 24 * later_pass * (1.2 * drawn(random.random, 1) - 0.2).relu().square()
            mean = mean * drawn(random.random, span * bits)
            return mean * signs + (2 * mean).sqrt() * drawn(random.normal, span * bits)

        share = (1.2 * drawn(random.random, 1) - 0.1).clamp(0, 1).square()
        sent = drawn(random.random, m) >= share
        points = link.at_relays("modulation").modulate(batch.channel_bits, symbols.dtype)
        on_air = link.nodes(batch.draws).relays.send(points, sent)
        reception = link.reception(batch.draws, symbols, on_air)
        signs = signs[..., first * bits : (first + span) * bits]
        source, relay = reception.slots.from_source, reception.slots.from_relay
        priors = source(prior()), relay(prior())
        whole = reception.front.hypotheses(reception.antennas, relay(share))
        cut = {x: window(getattr(whole, x)) for x in BY_POSITION}
        given = whole._replace(**cut, prior=priors[0], other_prior=priors[1])
        truth = source(signs), relay(signs), relay(1 - 2 * window(sent).to(signs))
        odds = (*priors, relay(share).logit(1e-3))

        def cost(found: Detection, runs: slice) -> Any:  # A sign of 0 marks a slot's absent signal.
            terms = zip(found, odds, truth, strict=True)
            return sum(softplus(-(x + a[runs]) * s[runs]).mean() for x, a, s in terms if x.numel())

        # Some runs also train it for the paper's relay, which knows only the interference power.
        some = slice(max(1, frames[0] // 4))
        blind = Hypotheses(*(x[some] if x is not None and x.ndim > 2 else x for x in given))
        power = blind.other_var + cut["other_gain"][some].abs().square()
        blind = blind._replace(other_gain=None, other_var=power, other_prior=None)
        found = self(given, torch.inf, torch.inf), self(blind, torch.inf, torch.inf)
        loss: Tensor = cost(found[0], slice(None)) + cost(found[1], some) / 4
        return loss

    def refusal(self, link: Any) -> str:
        if self.order != link.modulation.order:
            order = link.modulation.order
            return f"detector.order is {self.order}, but the modulation has {order} points"
        return super().refusal(link)

    def trained_on(self, link: Any) -> dict[str, Any]:
        parts = ("channel", "impairments", "modulation", "relay_modulation", "waveform")
        return dict.fromkeys(parts)


class Residual(nn.Module):
    """Adds a dilated convolution to [slots, m, width], or with dilation 0 a dense layer."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.layer = (
            nn.Conv1d(width, width, 3, padding=dilation, dilation=dilation)
            if dilation
            else nn.Linear(width, width)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + silu(self.layer(x) if isinstance(self.layer, nn.Linear) else self.layer(x.mT).mT)


def features(given: Hypotheses) -> tuple[Tensor, Tensor]:
    """The inputs, [..., m, 14 + 2 bits], and the scale of the outputs, [..., m or 1].

    A phase that is common to the samples and the gains changes none of them.
    """
    y, h = given.y, given.gain
    g = torch.zeros_like(h) if given.other_gain is None else given.other_gain
    weight = 1 / (given.noise_var + given.other_var)

    def inner(a: Tensor, b: Tensor) -> Tensor:
        return (a * (b.conj() * weight)).sum(-2)

    # Above the SNRs of its training, the network is shown more noise than there is.
    weight = weight / ((inner(h, h) + inner(g, g)).real / MOST_SNR).clamp(min=1).unsqueeze(-2)
    source, other = inner(h, h).real, inner(g, g).real
    total = 1 + source + other
    scale = total**0.25  # Inputs and outputs grow a little with the SNR, which speeds up learning.
    unit = 2 * scale / total
    products = [unit * x for x in (inner(y, h), inner(y, g), inner(h, g))]
    columns = [part for x in products for part in (x.real, x.imag)]
    columns += [unit * source - 1, unit * other - 1, (inner(y, y).real / total).log1p() - 0.5]
    unknown = (given.other_var / given.noise_var).mean(-2)
    columns += [x.log1p() / 2 - 1 for x in (source, other, unknown)]
    columns += [total.rsqrt(), 2 * given.silence_prior[..., 0, :] - 1]
    m, bits = y.shape[-1], given.order.bit_length() - 1
    for prior in (given.prior, given.other_prior):
        llr = total.new_zeros(m * bits) if prior is None else prior
        columns += (llr / 4).tanh().unflatten(-1, (m, bits)).unbind(-1)
    return torch.stack(torch.broadcast_tensors(*columns), -1), scale
