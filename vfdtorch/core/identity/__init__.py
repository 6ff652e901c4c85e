"""The identity of a part, which decides whose counts may be added. Start with `spec_of`."""

from vfdtorch.core.identity.describe import (
    BUILT_WITH,
    OPTION,
    UNDESCRIBED,
    class_name,
    content_digest,
    describe,
    differences,
    digest,
    is_ours,
    is_torch_layer,
    tensor_digest,
)
from vfdtorch.core.identity.spec import Spec, is_untrained, mark_as_built, spec_of

__all__ = [
    "BUILT_WITH",
    "OPTION",
    "UNDESCRIBED",
    "Spec",
    "class_name",
    "content_digest",
    "describe",
    "differences",
    "digest",
    "is_ours",
    "is_torch_layer",
    "is_untrained",
    "mark_as_built",
    "spec_of",
    "tensor_digest",
]
