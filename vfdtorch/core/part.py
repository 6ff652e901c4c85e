"""What a part of a link says about itself. The link asks this, and never for a part's class."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Self

from torch import nn

from vfdtorch.core.identity import BUILT_WITH

# In the order in which they run. Curves share a stage if all the parts that it reads are equal.
STAGES = ("draws", "relays", "destination")


class Need(Enum):
    """What a part must be given, beyond what its node observes in any case.

    | need | the link then |
    |---|---|
    | `TRUE_BITS` | hands a selector what the source sent |
    | `TRUE_GAINS` | hands an estimator the true gains |
    | `TRUE_HARDWARE` | tells a detector the amplifiers and the noise law |
    | `DECODER_LLR` | asks the relay's decoder for the coded bits' LLRs at once |
    | `RELAY_GAINS` | tells a destination the gains at the amplifying relays |
    | `RELAY_POINTS` | warns if the relays send something other than their points |
    | `OFDM` | takes OFDM for its waveform |

    Examples:
        >>> from vfdtorch.relay import Crc
        >>> needs(Crc(), Need.TRUE_BITS)
        True
    """

    TRUE_BITS = auto()
    TRUE_GAINS = auto()
    TRUE_HARDWARE = auto()
    DECODER_LLR = auto()
    RELAY_GAINS = auto()
    RELAY_POINTS = auto()
    OFDM = auto()


class Trait(Enum):
    """What other parts may rely on.

    | trait | holds for |
    |---|---|
    | `NO_RELAY` | a selector under which the source is alone |
    | `IGNORES_SAMPLES` | a selector that uses nothing that the relay hears |
    | `FORWARDS_ALL` | a selector that picks every symbol |
    | `LINEAR` | a relay that sends `factor` times what it heard |
    | `WHITENS_ANTENNAS` | a relay that mixes its antennas before it detects |
    | `IDEAL_MODEL` | a detector that assumes the ideal points and Gaussian noise |
    | `USES_DATA` | an estimator that detects the data |
    | `OFDM` | a waveform with subcarriers |

    Examples:
        >>> from vfdtorch.relay import Amplify
        >>> provides(Amplify(), Trait.LINEAR)
        True
    """

    NO_RELAY = auto()
    IGNORES_SAMPLES = auto()
    FORWARDS_ALL = auto()
    LINEAR = auto()
    WHITENS_ANTENNAS = auto()
    IDEAL_MODEL = auto()
    USES_DATA = auto()
    OFDM = auto()


class Part:
    """An optional base class. Any part may define any of its members, and the rest are these.

    Attributes:
        needs: A set of `Need`.
        provides: A set of `Trait`.
        first_stage: "draws" or "relays", if the part is read earlier than its kind is.
        training_recipe: The settings that suit its training, by dotted key, such as
            `{"train.learning_rate": 0.2, "trainer.max_epochs": 4}`.
        training_loss: A function of a `Batch`, which the default loss then uses for this part.
        needs_training: False if its parameters work as they are built.

    Examples:
        >>> from vfdtorch import Link, qam
        >>> class QpskOnly(nn.Module):
        ...     def refusal(self, link):
        ...         return "" if link.modulation.order == 4 else "QpskOnly takes only QPSK"
        >>> Link(selector=QpskOnly(), modulation=qam(16))
        Traceback (most recent call last):
        vfdtorch.core.checks.InputError: QpskOnly takes only QPSK
    """

    if TYPE_CHECKING:  # A subclass may give these as constants or as properties.

        @property
        def needs(self) -> frozenset[Need]: ...
        @property
        def provides(self) -> frozenset[Trait]: ...

    else:
        needs = provides = frozenset()

    first_stage: str | None = None
    training_recipe: ClassVar[Mapping[str, Any]] = {}
    training_loss: Any = None
    needs_training = True

    def refusal(self, link: Any) -> str:
        """One line on why this part cannot work in `link`, or an empty string."""
        return ""

    def cautions(self, link: Any) -> Iterable[str]:
        """What a user should know before reading the curve of `link`."""
        return ()

    def unread_keys(self, link: Any) -> Mapping[str, str]:
        """Why each of these dotted keys has no effect. A leading dot stands for this part's key."""
        return {}

    def hand_built_rival(self) -> Any:
        """The part that validation shows beside this one. None takes the usual one of its kind."""
        return None

    def trained_on(self, link: Any) -> Mapping[str, Any]:
        """The parts that its shipped weights met, by name. None is the default one."""
        return {}


class PartModule(nn.Module, Part):
    """A part that is a torch module. It keeps its arguments, so that a grid can change one."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        part = super().__new__(cls)
        vars(part)[BUILT_WITH] = (args, kwargs)
        return part


# An attribute that is true states the need too.
_FLAGS = {Need.DECODER_LLR: "reads_decoder_llr", Need.RELAY_GAINS: "reads_relaying"}


def needs(part: Any, need: Need) -> bool:
    return _has(part, "needs", need) or bool(getattr(part, _FLAGS.get(need, ""), False))


def provides(part: Any, trait: Trait) -> bool:
    return _has(part, "provides", trait)


def _has(part: Any, name: str, member: Enum) -> bool:
    members = getattr(part, name, ())
    return isinstance(members, set | frozenset | tuple | list) and member in members


def stated(part: Any, name: str) -> Any:
    """A member of `Part`, from any object."""
    return getattr(part if hasattr(part, name) else _SILENT, name)


def overrides(part: Any, base: type, *methods: str) -> bool:
    """Whether the class of `part` has its own version of one of these methods of `base`."""
    return any(getattr(type(part), x, None) is not getattr(base, x) for x in methods)


_SILENT = Part()
