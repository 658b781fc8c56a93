"""An HTTP request or response, the same for both versions. None is what was not sent, or cannot be known."""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from dissectors.model.links import Origin

# The header fields that are kept, under their names in HTTP/2. That of 3GPP is in TS 29.500 5.2.3.
KEPT_FIELDS: Final = frozenset(
    {
        ":method",
        ":path",
        ":status",
        "location",
        "content-type",
        "content-length",
        "content-encoding",
        "3gpp-sbi-target-apiroot",
    }
)


class Part(NamedTuple):
    content_type: str | None
    data: bytes


class HttpMessage(NamedTuple):
    origin: Origin  # the frame that completes it
    transaction: tuple[int, int]  # of a request and its response: the connection's number, and the stream or turn
    is_request: bool
    fields: Mapping[str, str]
    document: Any  # its JSON, as the whole body or as the root part
    parts: Mapping[str, Part]  # the other parts, by content id
    is_whole: bool  # if not, its body is cut, damaged, too large or holds no JSON
    request: "HttpMessage | None"  # of a response

    @property
    def method(self) -> str | None:
        """For a response, that of its request."""
        return (self.request or self).fields.get(":method")

    @property
    def path(self) -> str | None:
        """With its query. For a response, that of its request."""
        return (self.request or self).fields.get(":path")

    @property
    def status(self) -> int | None:
        return number_in(self.fields, ":status")

    @property
    def location(self) -> str | None:
        return self.fields.get("location")


def number_in(fields: Mapping[str, str], name: str) -> int | None:
    text = fields.get(name, "")
    return int(text) if text.isdecimal() and len(text) < 20 else None
