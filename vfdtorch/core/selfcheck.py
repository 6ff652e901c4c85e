"""Compare each kernel with its torch definition, before a kind of device is trusted with it."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import Context, ContextVar
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.machine import without_tf32

# Makes a tensor of small, fixed numbers from (*shape, dtype=...). Float tensors require gradients.
Make = Callable[..., Tensor]
Sample = Callable[[Make], Sequence[Tensor]]
_TOLERANCE = 2e-3
_checking = ContextVar("checking", default=False)


class KernelError(RuntimeError):
    """A kernel did not compile or start on `device`."""

    def __init__(self, cause: Exception, device: torch.device) -> None:
        last = "".join(str(cause).strip().splitlines()[-1:])
        super().__init__(f"{type(cause).__name__}: {last}")
        self.device = device


class SelfCheck:
    """Checks the kernels on small sample calls, which each module registers with `sample`."""

    def __init__(self, use_backend: Callable[[str], AbstractContextManager[None]]) -> None:
        self._use_backend = use_backend
        self.samples: dict[str, Sample] = {}
        self._faults: dict[torch.device, dict[str, str]] = {}

    def sample(self, name: str) -> Callable[[Sample], Sample]:
        return lambda sample: self.samples.setdefault(name, sample)

    def passes(self, device: torch.device) -> bool:
        """Run the remaining checks, and return whether all succeeded. The first fault warns."""
        if _checking.get():
            return True
        faults = self._faults.setdefault(device, {})
        for name in self.samples:
            if name not in faults and not any(faults.values()):
                self.note(name, device, self.fault(name, device))
        return not self.failed(device)

    def failed(self, device: torch.device) -> bool:
        """Whether a fault is known so far."""
        return any(self._faults.get(device, {}).values())

    def note(self, name: str, device: torch.device, fault: str) -> None:
        """Record a check's result. After a fault, the device uses torch ops instead of kernels."""
        self._faults.setdefault(device, {})[name] = fault
        if fault:
            warnings.warn(
                f"the Triton kernel of {name} {fault}, so {device} takes the torch path. "
                "`vfdtorch doctor` gives the details for a report.",
                stacklevel=1,
            )

    def survive(self, name: str, error: KernelError) -> None:
        """Record a kernel variant that fails although its sample call succeeded."""
        if _checking.get():
            raise error
        self.note(name, error.device, f"fails with {error}")

    def fault(self, name: str, device: torch.device, backend: str = "triton") -> str:
        """What is wrong with a sample's values or gradients, or an empty string."""
        wanted = Context().run(self._results, name, device, "torch")
        try:
            found = Context().run(self._results, name, device, backend)
        except torch.OutOfMemoryError:
            raise
        except KernelError as error:
            return f"fails with {error}"
        except Exception as error:
            return f"fails with {KernelError(error, device)}"
        gaps = [((a - b).abs() / (1 + b.abs())).max() for a, b in zip(found, wanted, strict=True)]
        worst = torch.stack(gaps).max().item()
        return "" if worst <= _TOLERANCE else f"differs from the torch path by {worst:.2g}"

    def _results(self, name: str, device: torch.device, backend: str) -> list[Tensor]:
        random, inputs = torch.Generator().manual_seed(0), list[Tensor]()

        def make(*shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
            options: dict[str, Any] = {"generator": random, "dtype": dtype, "device": "cpu"}
            if dtype == torch.uint8:
                return torch.randint(2, shape, **options).to(device)
            inputs.append(torch.randn(shape, **options).to(device))
            return inputs[-1].requires_grad_()

        _checking.set(True)
        plain = torch.autocast(device.type, enabled=False)
        with (
            self._use_backend(backend),
            device,  # It replaces the caller's default device.
            torch.inference_mode(False),
            torch.enable_grad(),
            without_tf32(),
            plain,
        ):
            outputs = [x * 1.0 for x in self.samples[name](make)]
            if smooth := [x.sin().sum() for x in outputs if x.requires_grad]:
                outputs += torch.autograd.grad(smooth, inputs)
        return [x.detach() for x in outputs]
