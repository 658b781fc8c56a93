"""The dissector table. A dissector takes payloads and yields messages; it opens nothing and prints nothing."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import field
from typing import Any, ClassVar, Final, TypeVar, cast

from dissectors.capture.frames import Payload
from dissectors.findings import CAPTURE_LIMIT
from dissectors.model.messages import Message, Origin
from dissectors.model.record import record
from dissectors.model.values import Finding
from dissectors.options import Options
from dissectors.recent import Recent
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

    def dissect(self, payload: Payload) -> Iterable[Message]:
        """Raises MalformedError for a payload that cannot be read; what was yielded before that stands."""
        raise NotImplementedError


BY_NAME: Final[dict[str, type[Dissector]]] = {}
ROUTES: Final[dict[tuple[str, int], type[Dissector]]] = {}
# What --decode-as calls each carrier. The spelling is Wireshark's, where it has one.
SELECTORS: Final = {
    "udp.port": "udp_port",
    "tcp.port": "tcp_port",
    "sctp.port": "sctp_port",
    "sctp.ppi": "sctp_ppid",
    "dlt": "link_type",
}
_RULE: Final = re.compile(r"([a-z.]+)==?(\d+)(?:-(\d+))?,([\w-]+)")


def register(name: str, **carriers: Iterable[int]) -> Callable[[type[D]], type[D]]:
    """Enter a dissector under its name and under the numbers of each carrier in capture.routes.Routes."""

    def enter(kind: type[D]) -> type[D]:
        BY_NAME[name] = kind
        ROUTES.update({(carrier, number): kind for carrier, numbers in carriers.items() for number in numbers})
        return kind

    return enter


class named_faults:
    """Puts the name of the message in front of a fault found inside it. A class, as it runs for every message."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MalformedError):
            raise MalformedError(f"{self._name}: {error}") from None


def parse_decode_as(rule: str) -> dict[tuple[str, int], type[Dissector]]:
    match = _RULE.fullmatch(rule.replace(" ", "").lower())
    if not match or match[1] not in SELECTORS:
        raise ValueError(f"{rule!r} is not a rule like udp.port==2124,gtp (selectors: {', '.join(SELECTORS)})")
    selector, first, last, name = match.groups()
    if name not in BY_NAME:
        raise ValueError(f"{rule!r} names no known protocol ({', '.join(sorted(BY_NAME))})")
    if selector == "tcp.port" and BY_NAME[name].message_size is None:
        raise ValueError(f"{rule!r}: {name} does not run on TCP")
    numbers = range(int(first), int(last or first) + 1)
    if not 0 < len(numbers) <= 65536:
        raise ValueError(f"{rule!r} has no valid range")
    return {(SELECTORS[selector], number): BY_NAME[name] for number in numbers}
