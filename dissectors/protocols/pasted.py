"""Octets from text as people paste it: plain hex, a dump with offsets, or a literal of C, Go, Python or ASN.1."""

import base64
import codecs
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple


class Pasted(NamedTuple):
    octets: bytes
    note: str | None = None  # what was assumed, where the text could mean something else


_TYPESET: Final = dict.fromkeys(map(ord, "\u2018\u2019"), "'") | dict.fromkeys(map(ord, "\u201c\u201d"), '"')
_INVISIBLE: Final = dict.fromkeys(map(ord, "\0\ufeff\u200b"))
_HEX: Final = re.compile(r"(?:[0-9a-f]{2})+", re.IGNORECASE)
_SEPARATORS: Final = re.compile(r"(?:0x|\\x|[\s:,.;\-])+", re.IGNORECASE)
_OFFSET: Final = re.compile(r"\s*(?:0x)?([0-9a-f]{4,8})(:\s+|\s+|$)", re.IGNORECASE)
_STRING: Final = re.compile(r"""[bB]?(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')""", re.DOTALL)
_STRINGS: Final = re.compile(rf"(?:{_STRING.pattern}[\s\\+]*)+", re.DOTALL)
_ESCAPE: Final = re.compile(r"\\(?:x([0-9a-fA-F]{2})|([0-7]{1,3})|(.?))", re.DOTALL)
_ESCAPED: Final = dict(zip("abfnrtv\\'\"?", "\a\b\f\n\r\t\v\\'\"?", strict=True)) | {"\n": ""}
_COMMENT: Final = re.compile(
    r"/\*.*?\*/(?=[ \t]*(?:$|0x|\}|static|const))|(?<![^\s,{])//[^\n]*", re.DOTALL | re.MULTILINE
)
# What stands before the value: a declaration, a display filter's field, or a call such as bytearray(...).
_LEAD: Final = re.compile(r"[a-zA-Z_][\w\s.*\[\]:-]*?\s*(?:==|:?=)\s*(?=[^\s=])|\[\d*\](?:byte|uint8)")
_CALL: Final = re.compile(r"(?:[a-z_.]+|\[\]byte)?\((.*)\)", re.DOTALL)
_COLOUR: Final = re.compile(r"\x1b\[[\d;]*m")
_LEGIBLE_SHARE: Final = 0.7
_MARKS: Final = ((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (codecs.BOM_UTF8, "utf-8-sig"))


def read_piped(data: bytes) -> Pasted:
    """Text in UTF-8 or UTF-16, or else the octets themselves, as Wireshark's "Export Packet Bytes" writes them."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)] or ["utf-8"]
    for encoding in encodings + ["utf-16-le", "utf-16-be"] * (len(data) >= 4 and b"\0" in data[:2]):
        text = data.decode(encoding, "replace").removesuffix("\x1a")
        legible = sum(" " <= char <= "~" or char in "\r\n\t\xa0\xb7" for char in text)
        if legible >= _LEGIBLE_SHARE * len(text):
            return read_pasted(text)
    return Pasted(data, "the input is no text, so it is taken for the octets themselves")


def read_pasted(text: str) -> Pasted:
    """Raises ValueError for text that is none of the forms, or could be two of them."""
    text = _COLOUR.sub("", text)
    text = "".join(" " if unicodedata.category(char) == "Zs" else char for char in text)
    text = "\n".join(text.translate(_TYPESET | _INVISIBLE).splitlines()).strip().strip("`").strip()
    pasted = _dump(text) or _base64(text) or _literal(_value(text))
    if not pasted.octets:
        raise ValueError("the hex has 0 digits, and each octet needs two")
    return pasted


def _value(text: str) -> str:
    if "{" in text and not _STRINGS.fullmatch(text):
        text = _COMMENT.sub(" ", text).strip()
    while lead := _LEAD.match(text):
        text = text[lead.end() :]
    text = text.removesuffix(";").strip()
    while call := _CALL.fullmatch(text):
        text = call[1].strip()
    return text


def _literal(text: str) -> Pasted:
    if asn1 := re.fullmatch(r"'([^']*)'\s*([HB])", text, re.IGNORECASE):
        return Pasted(_plain(asn1[1]) if asn1[2] in "hH" else _bits(asn1[1]))
    if _STRINGS.fullmatch(text):
        body = "".join(_unescaped(double or single) for double, single in _STRING.findall(text))
        is_bytes = text[0] in "bB"
        if "\\" in text.replace("\\\n", "") or (is_bytes and not _HEX.fullmatch(body)):
            return Pasted(_octets_of(body))
        inner = read_pasted(body)
        return inner._replace(note="the bytes hold hex digits, and are read as hex") if is_bytes else inner
    if re.match(r"b?\\x", text) and not re.search(r"[\s,]", text):  # the shell has taken the quotes
        return Pasted(_octets_of(_unescaped(text.removeprefix("b"))))
    if listed := re.fullmatch(r"[\[{](.*)[\]}]", text, re.DOTALL):
        return _array(listed[1])
    return Pasted(_plain(text.strip("'\"").removesuffix("H").removesuffix("h")))


def _unescaped(body: str) -> str:
    def meaning(escape: re.Match[str]) -> str:
        if escape[1] or escape[2]:
            return chr(int(escape[1], 16) if escape[1] else int(escape[2], 8))
        if escape[3] not in _ESCAPED:
            raise ValueError(f"{body[escape.start() : escape.start() + 4]} is no escape for an octet")
        return _ESCAPED[escape[3]]

    return _ESCAPE.sub(meaning, body)


def _octets_of(characters: str) -> bytes:
    if wrong := next((char for char in characters if ord(char) > 255), None):
        raise ValueError(f"{wrong!r} is no octet")
    return characters.encode("latin-1")


def _bits(text: str) -> bytes:
    bits = "".join(text.split())
    if bits.strip("01") or len(bits) % 8:
        raise ValueError("a bit string needs eight binary digits for each octet")
    return bytes(int(bits[at : at + 8], 2) for at in range(0, len(bits), 8))


def _base64(text: str) -> Pasted | None:
    """Without its prefix, only where it has a sign that hex never has: a slip of the finger is valid Base64 too."""
    named = text.lower().startswith("base64:")
    code = "".join(text[7 * named :].split("\n")).strip()
    if re.fullmatch(r"[A-Za-z0-9+/]+={0,2}", code) and not len(code) % 4 and (named or re.search("[+/=]", code)):
        return Pasted(base64.b64decode(code), None if named else "the text is read as Base64")
    if named:
        raise ValueError("that is not Base64")
    return None


def _array(text: str) -> Pasted:
    items = [item for item in re.split(r"[\s,]+", re.sub(r"\(byte\)|['\"]", "", text)) if item]
    if signed := [item for item in items if item.startswith("-")]:
        raise ValueError(f"{signed[0]} is no octet: add 256 to a signed byte")
    if not items or not all(re.fullmatch(r"0x[0-9a-f]{1,2}|0|[1-9]\d{0,2}", item, re.IGNORECASE) for item in items):
        return Pasted(_plain(" ".join(items)))
    if any(len(item) != 2 for item in items):
        if too_large := [item for item in items if int(item, 0) > 255]:
            raise ValueError(f"{too_large[0]} is no octet")
        return Pasted(bytes(int(item, 0) for item in items))
    if "," in text:
        raise ValueError(f"{items[0]} could be hex or decimal: write 0x before each octet, or leave out the brackets")
    return Pasted(_plain(" ".join(items)), f"{items[0]} could be decimal, and is read as hex")


def _plain(text: str) -> bytes:
    groups = [group for group in _SEPARATORS.split(text) if group]
    if wrong := re.search(r"[^0-9a-fA-F]", "".join(groups)):
        could_be = re.fullmatch(r"(?:[A-Za-z0-9]{4})+", text)
        raise ValueError(f"{wrong[0]!r} is not a hex digit" + "; for Base64, write base64: before it" * bool(could_be))
    if len(groups) > 1 and all(len(group) <= 2 for group in groups) and re.search("0x|:", text, re.IGNORECASE):
        groups = [group.zfill(2) for group in groups]
    digits = "".join(groups)
    if len(digits) % 2:
        raise ValueError(f"the hex has {len(digits)} digits, and each octet needs two")
    if odd := [group for group in groups if len(group) % 2 and max(map(len, groups)) <= 8]:  # longer: a wrapped line
        raise ValueError(f"{odd[0]!r} has an odd number of digits, and each octet needs two")
    return bytes.fromhex(digits)


def _dump(text: str) -> Pasted | None:
    """Lines that start with their offset, and may end in a column of ASCII."""
    lines = [line for line in text.split("\n") if line.strip()]
    if len(lines) > 1 and lines[0].rstrip().endswith("bytes):"):  # tshark's title
        del lines[0]
    first = _OFFSET.match(lines[0]) if lines else None
    words = lines[0][first.end() :].split() if first else []
    if not first or not words or not _HEX.fullmatch(words[0]):
        return None
    start, is_spaced = int(first[1], 16), first[2] != " "
    if not (len(words[0]) < len(first[1]) or first[2].startswith(":") or (is_spaced and len(words) > 1 and not start)):
        return None  # hex in groups of one size
    if is_spaced or len(lines) > 1:
        is_sure = first[2].startswith(":") or not start or (is_spaced and not start % 8) or len(lines) > 1
        return Pasted(_rows(start, enumerate(lines, 1), _row)) if is_sure else None
    if len(words[0]) != 2 or start % 16:
        return None
    if start:
        raise ValueError(f"{first[1]} could be an offset or two octets: leave it out, or write it as two")
    octets = _rows(start, enumerate(_unflattened(lines[0], len(first[1])), 1), _flat_row)
    return Pasted(octets, f"{first[1]} is taken for the offset of a hex dump")


def _unflattened(line: str, width: int) -> Iterator[str]:
    """The lines of a dump that was given without quotes, so that the shell has joined them."""
    row: list[str] = []
    rows = 1
    for word in line.split():
        if len(row) > 16 and word.lower() == f"{16 * rows:0{width}x}":
            yield " ".join(row)
            row, rows = [], rows + 1
        row.append(word)
    yield " ".join(row)


def _rows(start: int, lines: Iterator[tuple[int, str]], read: Callable[[str], bytes | None]) -> bytes:
    octets = b""
    for number, line in lines:
        offset = _OFFSET.match(line)
        if not offset:
            raise ValueError(f"line {number} of the dump has no offset: {line.strip()[:40]!r}")
        if int(offset[1], 16) != start + len(octets):
            raise ValueError(f"line {number} of the dump has the offset {offset[1]}, not {start + len(octets):04x}")
        row = read(line[offset.end() :].rstrip())
        if row is None:
            raise ValueError(f"line {number} of the dump is not hex and then its ASCII: {line.strip()[:80]!r}")
        octets += row
    return octets


def _splits(row: str) -> Iterator[tuple[bytes, str]]:
    """Each way to part a row into hex and a rest."""
    octets = b""
    for word in re.finditer(r"\S+", row):
        if not _HEX.fullmatch(word[0]):
            return
        octets += bytes.fromhex(word[0])
        yield octets, row[word.end() :]


def _is_ascii_of(octets: bytes, column: str) -> bool:
    """Blanks do not count, as tools put one in the middle. What cannot be printed may be any sign."""
    pattern = "".join(
        re.escape(chr(octet)) if 32 < octet < 127 else r"\W?" if octet == 32 else r"\W" for octet in octets
    )
    return bool(re.fullmatch(rf"[|>]?{pattern}[|<]?", "".join(column.split())))


def _row(row: str) -> bytes | None:
    splits = list(_splits(row))
    for octets, rest in splits:
        if rest.startswith(("  ", "\t")) and _is_ascii_of(octets, rest):
            return octets
    octets, rest = splits[-1] if splits else (b"", row)
    # The column may be stale after an edit. One that is longer than that is hex with a mistake in it.
    is_column = rest.startswith(("  ", "\t")) and len(rest.strip()) <= len(octets) + 2 and len(octets) != 8
    return octets if not rest or (octets and (is_column or _is_ascii_of(octets, rest))) else None


def _flat_row(row: str) -> bytes | None:
    fitting = [octets for octets, rest in _splits(row) if not rest or _is_ascii_of(octets, rest)]
    return fitting[0] if len(fitting) == 1 else None
