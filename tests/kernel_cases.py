"""Hard inputs for the kernels, and their comparison with the torch path."""

import torch

from vfdtorch import qam, use_backend
from vfdtorch.modem.hypotheses import Hypotheses


def gradients(backend, function, *inputs):
    inputs = [x if x is None else x.clone().requires_grad_() for x in inputs]
    with use_backend(backend):
        outputs = function(*inputs)
    random = torch.Generator().manual_seed(1)
    total = sum((x * torch.randn(x.shape, generator=random)).sum() for x in outputs)
    found = torch.autograd.grad(total, [x for x in inputs if x is not None])
    assert all(x.isfinite().all() for x in found)
    return [x.detach() for x in outputs], found


def agree(function, *inputs, tolerance=1e-6, backend="fused"):
    fused, plain = (gradients(x, function, *inputs) for x in (backend, "torch"))
    torch.testing.assert_close(fused, plain, atol=tolerance, rtol=tolerance)
    assert all(x.abs().max() > 0 for x in fused[1])


def frames_of_every_quality(code, k):
    """Noisy ones, clean ones, and ones beyond the clips that are at odds with the code."""
    signs = 1 - 2.0 * code.encode(torch.randint(2, (21, k))).double()
    mean = torch.tensor([1, 2, 4, 8, 25, 45, 200.0]).repeat(3)[:, None]
    llr = mean * signs + (2 * mean).sqrt() * torch.randn(signs.shape)
    llr[14:, ::5] *= -1
    return llr


def slots(order, antennas, joint, mixture, m=19, amplitude=2):
    def normal(*shape):
        return amplitude * torch.randn(3, *shape, dtype=torch.complex128)

    def positive(*shape):
        return 0.2 + 0.6 * torch.rand(shape).double()

    priors = 12 * torch.randn(2, 3, m * (order.bit_length() - 1)).double()
    return Hypotheses(
        *(normal(antennas, m), normal(antennas, m), positive(3, 1, 1)),
        *(normal(antennas, 1) if joint else None, positive(3, 1, m), positive(3, 1, 1)),
        *(priors[0], priors[1] if joint else None, qam(order).points[:, None]),
        *((positive(2, 1).log(), 9 * positive(2, 1)) if mixture else ()),
    )


def with_own_points(given, by_frame):
    """The signals get unlike points. With `by_frame`, those and a mixture differ by frame."""
    frames = (len(given.y),) if by_frame else ()

    def moved(points):
        return points + 0.2 * torch.randn(*frames, *points.shape, dtype=torch.complex128)

    given = given._replace(points=moved(given.points), other_points=moved(given.points.flip(0)))
    if not by_frame or given.variances is None:
        return given
    weights, variances = 0.2 + torch.rand(2, *frames, *given.variances.shape).double()
    return given._replace(log_weights=weights.log(), variances=9 * variances)
