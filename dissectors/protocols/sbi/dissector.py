"""What the dissector table names. The rest of the package is imported once a capture has TCP."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar, cast

from dissectors.capture.frames import Handler, Payload
from dissectors.capture.transport.routes import Opener
from dissectors.capture.transport.tcp import Cost, Reader
from dissectors.model.findings import own_fault
from dissectors.model.links import Origin
from dissectors.model.messages import Message
from dissectors.model.values import Finding
from dissectors.protocols.table import Dissector

if TYPE_CHECKING:
    from dissectors.protocols.http.messages import HttpMessage
    from dissectors.protocols.sbi.services import Services


T = TypeVar("T")


class Sbi(Dissector):
    def tcp_opener(self, handler: Handler) -> Opener:
        self._handler = handler
        return self._open

    def _open(self, data: bytes, source_port: int, destination_port: int) -> tuple[Reader, Reader] | None:
        readers = self._http(data, source_port, destination_port)
        guarded = partial(_Guarded, self.context.report)
        return readers and (guarded(readers[0]), guarded(readers[1]))

    @cached_property
    def _http(self) -> Opener:
        from dissectors.protocols.http.connections import Http
        from dissectors.protocols.sbi.operations import interest

        return Http(
            interest, lambda message: self._handler(Payload(message.origin, b"", message)), self.context.report
        ).open

    @cached_property
    def _services(self) -> "Services":
        from dissectors.protocols.sbi.services import Services

        return Services(self.context)

    def dissect(self, payload: Payload) -> Iterable[Message]:
        return self._services.read(cast("HttpMessage", payload.channel))


class _Guarded:
    """A fault of ours in a reader costs the rest of its stream, and not of the capture."""

    def __init__(self, report: Callable[[Finding], None], reader: Reader) -> None:
        self._report = report
        self._reader: Reader | None = reader
        self._origin = Origin("", 0, 0)

    def read(self, origin: Origin, data: bytes) -> int:
        self._origin = origin
        return self._tried(lambda reader: reader.read(origin, data)) or 0

    def needs_past(self) -> bool:
        return bool(self._reader and self._reader.needs_past())

    def skip(self, octets: int, following: bytes) -> Cost:
        return self._tried(lambda reader: reader.skip(octets, following)) or Cost.NOTHING

    def close(self, origin: Origin, by_sender: bool) -> Cost:
        return self._tried(lambda reader: reader.close(origin, by_sender)) or Cost.NOTHING

    def _tried(self, action: Callable[[Reader], T]) -> T | None:
        try:
            return action(self._reader) if self._reader else None
        except OSError:
            raise  # the output's, not the stream's
        except Exception as error:
            self._reader = None
            self._report(own_fault("HTTP: the rest of a stream could not be read", self._origin, error))
            return None
