"""A body to its JSON document and binary parts. It is told by its first octets, as its type may be hidden."""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, Final

from dissectors.model import limits
from dissectors.model.limits import LimitError
from dissectors.protocols.http.messages import Part
from scapy_layers.findings import MalformedError

_GZIP: Final = b"\x1f\x8b"
_JSON: Final = re.compile(rb"(?:\xef\xbb\xbf)?\s*[{\[]")
_FIRST_DELIMITER: Final = re.compile(rb"\s*--([!-~][ -~]{0,199}?)[ \t]*\r?\n")
_BOUNDARY: Final = re.compile(r'boundary=(?:"([^"]+)"|([^;\s]+))', re.IGNORECASE)
_HEX: Final = re.compile(rb"(?:[0-9a-fA-F]{2})++\s*")
_BLANK_LINE: Final = re.compile(rb"\r?\n\r?\n")
_PART_FIELD: Final = re.compile(rb"^content-?(id|type):([^\r\n]*)", re.IGNORECASE | re.MULTILINE)
_ALL_BUT_BRACKETS: Final = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"{}\[\]]++', re.DOTALL)


def read_body(body: bytes, fields: Mapping[str, str]) -> tuple[Any, dict[str, Part]]:
    """Raises MalformedError or LimitError. A body of another kind, such as a page of text, holds nothing."""
    if body.startswith(_GZIP) or fields.get("content-encoding", "").lower() == "deflate":
        body = _inflated(body)
    if _JSON.match(body):
        return _document(body), {}
    boundary = _boundary(body, fields.get("content-type", ""))
    if boundary is None:
        return None, {}
    document, parts, is_hex = None, {}, False
    for number, (content_id, part) in enumerate(_parts(body, boundary)):
        if number == limits.BODY_PARTS:
            raise LimitError(f"a body has more than {limits.BODY_PARTS} parts")
        is_json = "json" in part.content_type if part.content_type else not number and _JSON.match(part.data)
        if is_json and document is None:
            is_hex = part.data.startswith(b"7b") and bool(_HEX.fullmatch(part.data))
            document = _document(_unhexed(part).data if is_hex else part.data)
        elif content_id is not None:
            parts[content_id] = part
    if is_hex:
        parts = {content_id: _unhexed(part) for content_id, part in parts.items()}
    return document, parts


def _unhexed(part: Part) -> Part:
    """Some cores write every part as hex text, which shows in the JSON one."""
    return part._replace(data=bytes.fromhex(part.data.decode())) if _HEX.fullmatch(part.data) else part


def _inflated(body: bytes) -> bytes:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with the header of gzip or of zlib
    try:
        inflated = inflater.decompress(body, limits.INFLATED_OCTETS + 1)
    except zlib.error:
        raise MalformedError("a compressed body is damaged") from None
    if len(inflated) > limits.INFLATED_OCTETS:
        raise LimitError(f"a body inflates to more than {limits.INFLATED_OCTETS} octets")
    if not inflater.eof:
        raise MalformedError("a compressed body is cut short")
    return inflated


def _document(data: bytes) -> Any:
    if data.count(b"{") + data.count(b"[") > limits.JSON_DEPTH:
        steps = (1 if bracket in b"{[" else -1 for bracket in _ALL_BUT_BRACKETS.sub(b"", data))
        if max(accumulate(steps), default=0) > limits.JSON_DEPTH:
            raise LimitError(f"JSON is nested more than {limits.JSON_DEPTH} deep")
    try:
        return json.loads(data.rstrip(b"\0").decode("utf-8-sig", "replace"), strict=False)
    except ValueError as error:
        place = f" at character {error.pos}" if isinstance(error, json.JSONDecodeError) else ""
        raise MalformedError(f"a body is not valid JSON{place}") from None


def _boundary(body: bytes, content_type: str) -> bytes | None:
    if first := _FIRST_DELIMITER.match(body):
        return first[1]
    stated = _BOUNDARY.search(content_type)  # needed only behind a preamble
    return (stated[1] or stated[2]).encode() if stated else None


def _parts(body: bytes, boundary: bytes) -> Iterator[tuple[str | None, Part]]:
    """RFC 2046 5.1.1. The line break before a delimiter is no part of the content."""
    delimiter = b"--" + boundary
    line_break = b"\r\n" if body.partition(delimiter)[2].lstrip(b" \t").startswith(b"\r") else b"\n"
    sections = re.split(re.escape(line_break + delimiter) + rb"(?=--|\s|\Z)", line_break + body)
    for section in sections[1:]:
        if section.startswith(b"--") or not section.strip():
            return
        blank = _BLANK_LINE.search(section)
        if blank is None:
            raise MalformedError("a part of a multipart body has no end to its header")
        header = section[: blank.start()]
        fields = {name.lower(): value.decode("latin-1").strip() for name, value in _PART_FIELD.findall(header)}
        content_id, content_type = fields.get(b"id"), fields.get(b"type")
        yield (
            content_id and content_id.strip('<>"'),
            Part(content_type and content_type.lower(), section[blank.end() :]),
        )
    raise MalformedError("a multipart body lacks its last boundary")
