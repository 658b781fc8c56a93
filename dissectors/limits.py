"""Every bound on what is held in memory. docs/limits.md says what happens past each."""

from typing import Final

BLOCK_OCTETS: Final = 16 * 2**20
TUNNEL_DEPTH: Final = 8
OPEN_DATAGRAMS: Final = 4096
FRAGMENTS_PER_MESSAGE: Final = 1024
OPEN_SCTP_FRAGMENTS: Final = 8192
ASSOCIATIONS: Final = 100_000
REMEMBERED_MESSAGES: Final = 50_000
CONVERSATIONS: Final = 500_000
OPEN_TRANSACTIONS: Final = 50_000
REQUESTS_PER_SUBSCRIBER: Final = 128
CACHED_READINGS: Final = 16_384
STREAMS: Final = 10_000
STREAM_OCTETS: Final = 2**20
EARLY_SEGMENTS: Final = 64
KEYS_TRIED: Final = 1000
NAMED_PROTOCOLS: Final = 100
