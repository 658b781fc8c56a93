"""Our QCIs and rates against Wireshark's, frame by frame."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from dissectors.capture.files.bridge import dissected, require_tshark
from dissectors.capture.files.sources import Source, flattened, open_frames
from dissectors.capture.files.spool import spooled
from dissectors.capture.frames import Frame
from dissectors.capture.transport.routes import RADIO_LOG
from dissectors.model.messages import Message
from dissectors.model.options import Options
from dissectors.model.values import Finding
from dissectors.model.words import PROTOCOL_LABELS
from dissectors.protocols.tshark_engine import feed_with_rrc
from dissectors.protocols.walker import Walker
from dissectors.wireshark.known_faults import faults
from dissectors.wireshark.skips import CONDITIONAL_AMBR, Skips, circumstances
from dissectors.wireshark.their_values import WANTED, Shown, shown_values
from scapy_layers.rates import RATE_LABELS

_FAMILIES: Final = PROTOCOL_LABELS | {"sm": "NAS", "nas-5gs": "NAS", "gtpv0": "GTPv1"}
_SETTINGS: Final = ("-o", "nas-eps.null_decipher:TRUE", "-o", "nas-5gs.null_decipher:TRUE")
_NOT_COMPARED: Final = "the service-based interfaces are not compared"
_INVENTED: Final = "it reads cipher text as a message"

Place = tuple[str, int]  # file and frame


class Difference(NamedTuple):
    place: Place
    family: str
    name: str
    ours: list[int]
    theirs: list[int]
    known_fault: str | None


@dataclass
class Verification:
    files: int  # an archive counts as those in it
    agreed: int = 0
    differences: list[Difference] = field(default_factory=list)
    ours_alone: list[tuple[Place, str]] = field(default_factory=list)  # where Wireshark has no value of the protocol
    skipped: dict[str, list[Place]] = field(default_factory=dict)  # by why we have no value where Wireshark has
    findings: list[Finding] = field(default_factory=list)


@dataclass
class _Ours:
    """Of one protocol in one frame."""

    values: set[tuple[str, int]] = field(default_factory=set)
    excuses: dict[str, str] = field(default_factory=dict)  # by name
    is_ciphered: bool = False

    def take(self, message: Message) -> None:
        self.is_ciphered |= bool(message.ciphered or message.is_deciphered)
        for step in message.steps:
            qos = step.reading.qos
            for values in (qos.signalled, qos.profile or {}, qos.mapped or {}):
                named = ((name, values.get(name)) for name in ("qci", *RATE_LABELS))
                self.values |= {(name, value) for name, value in named if value and isinstance(value, int)}
            for layer, octets, sender in step.reading.ies:
                self.excuses.update(faults(layer(octets, sender=sender), message.protocol.name))


def _disputed(ours: _Ours, theirs: set[Shown]) -> Iterator[str]:
    for name, value in ours.values:
        if not any(name in shown.names and shown.value == value for shown in theirs):
            yield name
    for shown in theirs:
        is_replaced = any(other.level > shown.level and set(other.names) & set(shown.names) for other in theirs)
        if not is_replaced and not any((name, shown.value) in ours.values for name in shown.names):
            yield shown.names[0]


def _other_ambrs(ours: _Ours, theirs: set[Shown]) -> set[Shown]:
    return {
        each for each in theirs if each.names[0].startswith("ambr") and (each.names[0], each.value) not in ours.values
    }


def _compare(result: Verification, place: Place, family: str, ours: _Ours, theirs: set[Shown]) -> None:
    if ours.values and not theirs:
        result.ours_alone.append((place, family))
        return
    disputed = set(_disputed(ours, theirs))
    result.agreed += sum(name not in disputed for name, _ in ours.values)
    for name in sorted(disputed):
        named = [shown for shown in theirs if name in shown.names]
        top = max((shown.level for shown in named), default=0)
        our_values = sorted(value for each, value in ours.values if each == name)
        their_values = sorted({shown.value for shown in named if shown.level == top})
        excuse = _INVENTED if ours.is_ciphered else ours.excuses.get(name)
        result.differences.append(Difference(place, family, name, our_values, their_values, excuse))


class _Walker(Walker):
    """Notes in which frames it met what it does not read."""

    def __init__(self, options: Options, take: Callable[[Message], None], report: Callable[[Finding], None]) -> None:
        super().__init__(options, take, report)
        self.unread: dict[Place, str] = {}

    def feed(self, frame: Frame) -> None:
        before = dict(self.context.other)
        super().feed(frame)
        for name, count in self.context.other.items():
            if count != before.get(name) and name != RADIO_LOG:
                self.unread[frame[:2]] = name


def verify(sources: Sequence[Source], options: Options) -> Verification:
    require_tshark()
    inputs = flattened(sources)
    result = Verification(len(inputs))
    read: dict[Place, dict[str, _Ours]] = {}

    def take(message: Message) -> None:
        place = message.origin[:2]
        if message.protocol.name == "sbi":
            if any(step.reading.qos for step in message.steps):
                places = result.skipped.setdefault(_NOT_COMPARED, [])
                if place not in places[-1:]:
                    places.append(place)
        else:
            read.setdefault(place, {}).setdefault(_FAMILIES[message.protocol.name], _Ours()).take(message)

    walker = _Walker(options, take, result.findings.append)
    with open_frames(inputs, walker.listeners(with_sieve=False)) as frames, spooled(frames) as spool:
        feed_with_rrc(walker, spool)
        walker.finish()
        shown = dissected(spool, WANTED, lambda packet: (shown_values(packet), circumstances(packet)), _SETTINGS)
        skips = Skips()
        for at, (file, number, *_) in enumerate(spool, start=1):
            place, (in_frame, around) = (file, number), shown.get(at, (set(), None))
            families = read.get(place, {})
            for family in sorted({*families, *(each.family for each in in_frame)}):
                ours, theirs = families.get(family, _Ours()), {each for each in in_frame if each.family == family}
                if around and around.has_conditional_ambr and (others := _other_ambrs(ours, theirs)):
                    result.skipped.setdefault(CONDITIONAL_AMBR, []).append(place)
                    theirs -= others
                why = around and theirs and skips.why(family, around, families.keys(), walker.unread.get(place))
                if why and not ours.values:
                    result.skipped.setdefault(why, []).append(place)
                else:
                    _compare(result, place, family, ours, theirs)
    return result
