"""What a dissector is: it takes payloads and yields messages, opens nothing and prints nothing."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import field
from typing import Any, ClassVar, TypeVar, cast

from dissectors.capture.frames import Handler, Payload
from dissectors.capture.parts import Parts
from dissectors.capture.transport.routes import Opener
from dissectors.model.findings import CAPTURE_LIMIT
from dissectors.model.links import Origin
from dissectors.model.messages import Message
from dissectors.model.options import Options
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.values import Finding
from scapy_layers.findings import MalformedError

D = TypeVar("D", bound="Dissector")


@record
class Context:
    """What the dissectors of one run share."""

    options: Options = field(default_factory=Options)
    report: Callable[[Finding], None] = field(default=lambda finding: None)
    other: Counter[str] = field(default_factory=Counter)
    radio_log: Callable[[Origin], None] = field(default=lambda origin: None)  # for what only Wireshark can peel
    log_of: Callable[[str], str] = field(default=lambda file: file)  # the same for the files of a ring buffer
    names_of: Callable[[Hashable], tuple[Hashable, ...]] = field(default=lambda node: (node,))  # if multi-homed
    parts: Parts = field(default_factory=Parts)
    _dissectors: dict[type["Dissector"], "Dissector"] = field(default_factory=dict)

    def dissector(self, kind: type[D]) -> D:
        if kind not in self._dissectors:
            self._dissectors[kind] = kind(self)
        return cast(D, self._dissectors[kind])

    def table(self, what: str, limit: int) -> Recent[Any, Any]:
        """A bounded table of state whose first loss is reported."""
        losses: list[str] = []

        def dropped(_: object) -> None:
            if not losses:
                losses.append(what)
                text = f"more than {limit} {what} at once: the oldest are forgotten, so a bearer may show as two rows"
                self.report(Finding(CAPTURE_LIMIT.code, CAPTURE_LIMIT.severity, None, text))

        return Recent(limit, dropped)


class Dissector:
    # For a protocol on TCP: the size of the message that starts with these 20 octets, or None if none does.
    message_size: ClassVar[Any] = None
    # For a protocol with no fixed port: whether a datagram, or the start of a segment or chunk, is its own.
    recognises_udp: ClassVar[Any] = None
    recognises_stream: ClassVar[Any] = None

    def __init__(self, context: Context) -> None:
        self.context = context

    def tcp_opener(self, handler: Handler) -> Opener:
        """For a protocol on TCP whose messages state no size. Its readers give `handler` what `dissect` is to get."""
        raise NotImplementedError

    def dissect(self, payload: Payload) -> Iterable[Message]:
        """Raises MalformedError for a payload that cannot be read; what was yielded before that stands."""
        raise NotImplementedError


def named_fault(name: str, error: MalformedError) -> MalformedError:
    """With the name of the message that it was found in."""
    return MalformedError(f"{name}: {error}")
