"""The bounds on what is held of HTTP."""

from typing import Final

HEADER_OCTETS: Final = 2**16  # of the header section of one message
HEADER_TABLE_ENTRIES: Final = 2048  # as many as an HPACK table of 64 KiB can have; older ones are unknown
HEADER_TABLE_OCTETS: Final = 2**17
BODY_OCTETS: Final = 2**20
HELD_OCTETS: Final = 2**22  # of all unfinished bodies in one direction of a connection
INFLATED_OCTETS: Final = 2**22
OPEN_EXCHANGES: Final = 1024  # unfinished messages, and unanswered requests, of one connection
JSON_DEPTH: Final = 64
BODY_PARTS: Final = 64
RELAYED_REQUESTS: Final = 10_000  # remembered, to tell their copies


class LimitError(Exception):
    """A message passes one of the bounds. The text says which."""
