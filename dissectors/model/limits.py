"""Every bound on what is held in memory or searched. docs/limits.md says what happens past each."""

from typing import Final

BLOCK_OCTETS: Final = 16 * 2**20
ARCHIVE_DEPTH: Final = 2
TUNNEL_DEPTH: Final = 8
OPEN_DATAGRAMS: Final = 4096
FRAGMENTS_PER_MESSAGE: Final = 1024
OPEN_SCTP_FRAGMENTS: Final = 8192
ASSOCIATIONS: Final = 100_000
REMEMBERED_MESSAGES: Final = 30_000
CONNECTIONS: Final = 500_000
DELETED_TUNNELS: Final = 2000
OPEN_TRANSACTIONS: Final = 50_000
REQUESTS_PER_SUBSCRIBER: Final = 128
CACHED_READINGS: Final = 16_384
STREAMS: Final = 10_000
STREAM_OCTETS: Final = 2**20
EARLY_SEGMENTS: Final = 64
KEYS_TRIED: Final = 1000
NAMED_PROTOCOLS: Final = 100
PORT_PAIRS: Final = 256
CACHED_MESSAGES: Final = 512
SUMMED_PACKETS: Final = 32_768  # with twice the next, no more than 65,536
COMPARED_PACKETS: Final = 4096
LANES: Final = 50_000
TRAFFIC_BINS: Final = 750_000
FLOWS_PER_LANE: Final = 512
FLOWS: Final = 50_000
TUNNEL_NOTICES: Final = 10_000
UNTUNNELLED_SOURCES: Final = 10_000

# Of the searches and windows
FRAMES_IN_ORDERING: Final = 1024  # frames that wait for an earlier one; at a higher rate, the window shrinks
LOSSES_PER_LINK: Final = 10_000  # further ones lengthen the last
OPEN_GAPS: Final = 64  # in SCTP's numbers, that a late chunk may still fill
LARGEST_GAP: Final = 2**16  # a larger step in the TSNs is a new association
PATHS_PER_NODE: Final = 16  # more than any multi-homed node has
RINGS: Final = 64  # files that have ended, and that a later one may carry on
ENDS_PER_TUNNEL: Final = 16  # the names of a control tunnel that go with its deletion
HALF_ASSOCIATIONS: Final = 1024  # of which one direction has shown so far
NAS_IN_DELIVERY: Final = 4  # the radio side reports a failure at once
NEIGHBOURS: Final = 16  # on each side of a search by time; a UE has at most 15 sessions
LIVE_BEARERS: Final = 128  # twice the QFIs of a PDU session
TRACKED_MESSAGES: Final = 4000  # after which `events` starts to track anew
WAITING_PAYLOADS: Final = 256  # are dissected in one batch
WAITING_OCTETS: Final = 2**14  # a longer payload does not wait for its batch
TUNNEL_USES: Final = 32  # of one TEID in another file, to compare clocks by
FLOWS_FOR_ADDRESS: Final = 8  # the first flows of a lane show its UE's address
LANES_PER_ADDRESS: Final = 32  # on tunnels that are older than the capture
ENDS_PER_CONNECTION: Final = 48  # two ends for each of 11 bearers, twice over
AWAITING_CONTEXT: Final = 64  # PDU sessions that an N11 answer with no name may be for

# Of HTTP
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
SBI_RESOURCES: Final = 500_000
RULES_PER_POLICY: Final = 1024


class LimitError(Exception):
    """A message passes one of the bounds. The text says which."""
