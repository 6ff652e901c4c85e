"""The interface through which a part declares its needs and limits, whatever its class."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Self

from torch import nn

from vfdtorch.core.identity import BUILT_WITH

# In the order in which they run. Curves share a stage if all the parts that it reads are equal.
STAGES = ("draws", "relays", "destination")


class Need(Enum):
    """Something that a part requires beyond its node's received signal.

    A part lists these in its attribute `needs`. The first three make it genie-aided.

    | need | effect |
    |---|---|
    | `TRUE_BITS` | A selector gets the bits that the source sent. |
    | `TRUE_GAINS` | A channel estimator gets the true channel gains. |
    | `TRUE_HARDWARE` | A detector gets the true amplifiers and noise distribution. |
    | `DECODER_LLR` | The relay's decoder also computes the coded bits' LLRs when it decodes. |
    | `RELAY_GAINS` | A destination gets the channel gains at the amplify-and-forward relays. |
    | `RELAY_POINTS` | A warning is given if the relays do not send constellation points. |
    | `OFDM` | The link uses OFDM as its waveform. |

    Examples:
        A link switches to OFDM if one of its parts needs it.

        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Channel
        >>> class Wideband(Channel):
        ...     needs = frozenset({Need.OFDM})
        >>> [type(Link(channel=x).waveform).__name__ for x in (Channel(), Wideband())]
        ['SingleCarrier', 'Ofdm']
    """

    TRUE_BITS = auto()
    TRUE_GAINS = auto()
    TRUE_HARDWARE = auto()
    DECODER_LLR = auto()
    RELAY_GAINS = auto()
    RELAY_POINTS = auto()
    OFDM = auto()


class Trait(Enum):
    """A property of a part on which other parts may rely.

    A part lists these in its attribute `provides`.

    | trait | the part that has it |
    |---|---|
    | `NO_RELAY` | A selector with which no relay takes part, so that only the source sends |
    | `IGNORES_SAMPLES` | A selector that does not use the relay's received signal |
    | `FORWARDS_ALL` | A selector that forwards every symbol |
    | `LINEAR` | A relay that sends its received signal times `factor` |
    | `WHITENS_ANTENNAS` | A relay that whitens the interference across its antennas |
    | `IDEAL_MODEL` | A detector that assumes the ideal constellation and Gaussian noise |
    | `USES_DATA` | A channel estimator that also uses the detected data |
    | `OFDM` | A waveform that has subcarriers |

    Examples:
        Without a relay, a run needs no extra slot, so the spectral efficiency of a rate-1/2 code
        with QPSK is 1 instead of 20 / 21.

        >>> from vfdtorch import Link
        >>> class SourceOnly(nn.Module):
        ...     provides = frozenset({Trait.NO_RELAY})
        >>> Link(selector=SourceOnly()).rates["spectral_efficiency"]
        1.0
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
    """An optional base class for the exchangeable components of a link.

    A part of any class may define any of these attributes and methods. Those that it leaves out
    have the defaults of this class.

    Attributes:
        needs: The set of `Need` values that the part requires.
        provides: The set of `Trait` values that the part has.
        first_stage: The first stage of the simulation that depends on the part, "draws" or
            "relays", if that is earlier than usual for its kind. Curves share a stage if they agree
            in all parts on which it depends.
        training_recipe: The default settings for training the part, by dotted key, such as
            `{"train.learning_rate": 0.2, "trainer.max_epochs": 4}`.
        training_loss: A function from a `Batch` to a scalar loss, which the default loss then uses
            for this part.
        needs_training: Whether the part must be trained before use. It is False if its initial
            parameters already work.

    Examples:
        A part that cannot work in a link stops that link from being built.

        >>> from vfdtorch import Link, qam
        >>> class QpskOnly(nn.Module, Part):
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
        """Return one line on why this part cannot work in `link`, or an empty string if it can."""
        return ""

    def cautions(self, link: Any) -> Iterable[str]:
        """Return the warnings that a user should read before trusting the curve of `link`."""
        return ()

    def unread_keys(self, link: Any) -> Mapping[str, str]:
        """Return the config keys that have no effect in `link`, each mapped to the reason.

        A key that starts with a dot is relative to this part's own key, as in ".spacing".
        """
        return {}

    def hand_built_rival(self) -> Any:
        """Return the model-based baseline with which validation compares this part.

        None selects the default baseline for this kind of part.
        """
        return None

    def trained_on(self, link: Any) -> Mapping[str, Any]:
        """Return, by name, the other parts with which the pretrained weights were trained.

        A value of None stands for the default part. A warning names each setting in which `link`
        differs from them, apart from the channel's power levels.
        """
        return {}


class PartModule(nn.Module, Part):
    """A part that is a torch module. It keeps its arguments, so that a grid can change one."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        part = super().__new__(cls)
        vars(part)[BUILT_WITH] = (args, kwargs)
        return part


# A part may also declare these needs by setting the named attribute to True.
_FLAGS = {Need.DECODER_LLR: "reads_decoder_llr", Need.RELAY_GAINS: "reads_relaying"}


def needs(part: Any, need: Need) -> bool:
    return _has(part, "needs", need) or bool(getattr(part, _FLAGS.get(need, ""), False))


def provides(part: Any, trait: Trait) -> bool:
    return _has(part, "provides", trait)


def _has(part: Any, name: str, member: Enum) -> bool:
    members = getattr(part, name, ())
    return isinstance(members, set | frozenset | tuple | list) and member in members


def stated(part: Any, name: str) -> Any:
    """Return the part's attribute `name`, or the default of `Part` if it has none."""
    return getattr(part if hasattr(part, name) else _SILENT, name)


def overrides(part: Any, base: type, *methods: str) -> bool:
    """Whether the class of `part` has its own version of one of these methods of `base`."""
    return any(getattr(type(part), x, None) is not getattr(base, x) for x in methods)


_SILENT = Part()
