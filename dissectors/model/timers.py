"""Every span of time that a row or a finding depends on, in seconds of the capture's clock."""

from typing import Final

# Of the tap
STORED_EARLY: Final = 0.01  # a tap with several queues or interfaces stores frames up to so far out of order
SACK_DELAY: Final = 0.5  # RFC 9260 6.2: no SACK comes later after its data
TCP_REORDER: Final = 1  # a segment that the network has delayed or lost is there by then
FRAGMENT_LIFETIME: Final = 30  # RFC 791 and Linux: after it, the same identification is another datagram
RING_GAP: Final = 600  # a quiet link may leave so long between two files of a ring buffer
CLOCKS_APART: Final = 1  # two interfaces name a new tunnel within it, so files that differ by more have two clocks
LOGGED_TWICE: Final = 0.1  # a handset's log may hold a message twice; no NAS timer is so short
SECOND_TAP: Final = 0.4  # a copy from another tap comes within it; no timer sends a request again so soon
LLC_COPY: Final = 1  # the same on Gb, where a message that is sent again gets a new number

# Of the nodes
RELAY: Final = 2  # a node passes a message on, or turns to its next peer, within it
ANSWER: Final = 3  # an answer is overdue: the usual T3-RESPONSE of GTP, the shortest timer of any protocol
RADIO_SETUP: Final = 5  # the radio bearer follows a new context within it, also after a security procedure
SETTLE: Final = 10  # a procedure has reached every node, also where a UE had to be paged
TRY_AGAIN: Final = 15  # a node that was put off, as during a handover, has asked again
RULE_WAIT: Final = 30  # a gateway may hold a rule so long before its bearer shows: paging and three tries
GIVE_UP: Final = 60  # well above any protocol's timer times its number of tries, as networks set them

# Of the user plane
IN_FLIGHT: Final = 2  # packets may precede or outlast the signalling of their bearer by so much
HELD_FOR_PAGING: Final = 10  # a gateway holds a packet so long, so that it shows on the next hop that much later
RATE_WINDOW: Final = 2  # the default averaging window of TS 23.501 5.7.4
BURST: Final = 1  # a policer's bucket holds about so much traffic at the limit
AT_LIMIT: Final = 4  # two windows at a limit are no chance
