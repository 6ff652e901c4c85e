"""Channel codes for a link's frames, with soft-input soft-output decoders.

A frame has k information bits and n coded bits. An LLR is ln P(bit = 0) / P(bit = 1), so a positive
value stands for 0. An extrinsic LLR leaves out the decoder's input for that same bit. Every code
accepts any leading batch dimensions, which shapes show as "...".
"""

from vfdtorch.coding.frame import Decoded, FrameCode, PlainCode, Uncoded
from vfdtorch.coding.ldpc import Ldpc
from vfdtorch.coding.ldpc5g import Ldpc5g
from vfdtorch.coding.serial import SerialCode

__all__ = ["Decoded", "FrameCode", "Ldpc", "Ldpc5g", "PlainCode", "SerialCode", "Uncoded"]
