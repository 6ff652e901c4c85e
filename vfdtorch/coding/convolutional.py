"""Rate-1/n convolutional codes: their encoder and their trellis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import torch
from torch import Tensor
from torch.nn.functional import pad

from vfdtorch.core.checks import SettingError
from vfdtorch.core.tensors import as_bits
from vfdtorch.kernels.tables import Branch, Trellis

MAX_MEMORY = 12
MAX_OUTPUTS = 16


@dataclass(frozen=True)
class ConvolutionalCode:
    """A convolutional code with one input bit per step, whose encoder starts in state 0.

    The code rate is 1 over the number of generators. The most significant bit of a generator taps
    the current input, as in MATLAB's `poly2trellis`. `bcjr` decodes the code.

    Args:
        generators: The 1 to 16 generator polynomials, usually written in octal, such as
            `(0o7, 0o5)`. The memory may be at most 12.
        feedback: The feedback polynomial of a recursive code, or None for a feed-forward code. A
            generator that equals it gives the systematic bit.
        terminated: Whether the encoder adds `memory` tail steps, which return it to state 0.

    Examples:
        The impulse response interleaves the generators 111 and 101. Its weight is the free
        distance, 5.

        >>> ConvolutionalCode((0o7, 0o5), terminated=True).encode(torch.tensor([1])).tolist()
        [1, 1, 1, 0, 1, 1]
    """

    generators: Sequence[int]
    feedback: int | None = None
    terminated: bool = False

    def __post_init__(self) -> None:
        given = self.generators
        given = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(given, Sequence) or not all(map(_is_integer, given)):
            raise TypeError(f"generators must be a sequence of integers such as 0o13: {given!r}")
        if self.feedback is not None and not _is_integer(self.feedback):
            raise TypeError(f"feedback must be an integer such as 0o13, or None: {self.feedback!r}")
        if not isinstance(self.terminated, bool):
            raise TypeError(f"terminated must be True or False: {self.terminated!r}")
        object.__setattr__(self, "generators", tuple(map(int, given)))
        if self.feedback is not None:
            object.__setattr__(self, "feedback", int(self.feedback))
        shown = [f"{g:o}" for g in given]
        if not 1 <= len(given) <= MAX_OUTPUTS or min(given) < 1:
            raise SettingError("generators", shown, f"needs 1 to {MAX_OUTPUTS} positive numbers.")
        if self.feedback is not None and self.feedback < 1 << self.memory:
            problem = f"must have {self.memory + 1} bits, so that it taps the current input."
            raise SettingError("feedback", f"{self.feedback:o}", problem)
        if max(given) < 1 << self.memory:
            problem = "one of them must be as long as the feedback, and so tap the current input."
            raise SettingError("generators", shown, problem)
        if self.memory > MAX_MEMORY:
            problem = f"the memory is {self.memory}, and must be at most {MAX_MEMORY}."
            raise SettingError("generators", shown, problem)

    @property
    def memory(self) -> int:
        """The number of delay elements, which is the constraint length minus 1."""
        return max(*self.generators, self.feedback or 0).bit_length() - 1

    @property
    def outputs(self) -> int:
        """The number of coded bits per trellis step."""
        return len(self.generators)

    @property
    def tail(self) -> int:
        """The number of tail steps, which is `memory` for a terminated code and otherwise 0."""
        return self.memory if self.terminated else 0

    @property
    def states(self) -> int:
        # A repetition code gets one unused delay, so that every state has two ways in.
        """The number of trellis states, which is 2^`memory` and at least 2."""
        return 1 << max(self.memory, 1)

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        """The branches of one trellis step, each with its start state, end state and label.

        A label is the input bit followed by the coded bits. The newest bit in the shift register is
        a state's most significant bit.
        """
        unused = int(self.memory == 0)
        feedback = (self.feedback or 1 << self.memory) << unused
        taps = [feedback, *(g << unused for g in self.generators)]
        return tuple(
            Branch(
                register % self.states,
                register >> 1,
                tuple((register & tap).bit_count() & 1 for tap in taps),
            )
            for register in range(2 * self.states)
        )

    @cached_property
    def table(self) -> Trellis:
        """The trellis in the form that the compiled kernels take."""
        return Trellis(tuple(self.generators), self.feedback, self.memory, self.tail, self.branches)

    @staticmethod
    def of(table: Trellis) -> "ConvolutionalCode":
        return ConvolutionalCode(table.generators, table.feedback, table.tail > 0)

    def coded_length(self, info_bits: int) -> int:
        """Return the codeword length n = (k + `tail`) `outputs`, for k = `info_bits`."""
        return (info_bits + self.tail) * self.outputs

    def info_length(self, coded_bits: int) -> int:
        """Return the number k of information bits in a codeword of n = `coded_bits` bits."""
        steps, rest = divmod(coded_bits, self.outputs)
        if rest or steps <= self.tail:
            raise ValueError(
                f"length {coded_bits} fits no codeword: it must be {self.outputs} * "
                f"(k + {self.tail}) for k >= 1 information bits"
            )
        return steps - self.tail

    def encode(self, bits: Tensor) -> Tensor:
        """Encode `bits`, [..., k], into a codeword of the same dtype, [..., (k + tail) * outputs].

        The coded bits of each trellis step stand side by side.
        """
        register = as_bits(bits)
        if bits.shape[-1] == 0:
            raise ValueError("bits has length 0, and a codeword needs at least one bit")
        if self.feedback is not None:
            # Over GF(2), 1/f(D) = f(D) f(D^2) f(D^4) ..., so log2(k) filters replace the loop.
            for level in range((bits.shape[-1] - 1).bit_length()):
                register = self._filter(register, self.feedback, 1 << level)
        register = pad(register, (0, self.tail))
        streams = [self._filter(register, g, 1) for g in self.generators]
        return torch.stack(streams, -1).flatten(-2).to(bits.dtype)

    def _filter(self, bits: Tensor, taps: int, spacing: int) -> Tensor:
        out, length = torch.zeros_like(bits), bits.shape[-1]
        for delay in range(self.memory + 1):
            if taps >> (self.memory - delay) & 1 and delay * spacing < length:
                out[..., delay * spacing :] ^= bits[..., : length - delay * spacing]
        return out


def _is_integer(x: object) -> bool:
    return isinstance(x, Integral) and not isinstance(x, bool)
