"""The dissector table, and the rules that send other ports to its entries.

A module is imported when its first payload comes: loading them all would take a tenth of a short run.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import import_module
from typing import Final, Literal, NamedTuple

from dissectors.protocols.table import Dissector


class Listing(NamedTuple):
    place: str  # the module within this package, and the class
    carriers: Mapping[str, tuple[int, ...]] = {}  # its numbers, by the name of each table in capture.routes.Routes
    by_content: Literal["recognises_udp", "recognises_stream", "tcp_opener"] | None = None  # the method that knows it


DISSECTORS: Final = {
    "diameter": Listing(
        "policy.diameter.Diameter", {"sctp_ppid": (46,), "sctp_port": (3868,), "tcp_port": (3868,)}, "recognises_stream"
    ),
    "gb": Listing("radio.gb.Gb", by_content="recognises_udp"),
    "gsmtap": Listing("nas.gsmtap.Gsmtap", {"udp_port": (4729,)}),
    "gtp": Listing("gtp.versions.Gtp", {"udp_port": (2123, 3386)}),
    "m3ua": Listing("radio.sccp.M3ua", {"sctp_ppid": (3,), "sctp_port": (2905,)}),
    "nas-5gs": Listing("nas.fivegs.Nas5gs", {"link_type": (151,)}),
    "nas-eps": Listing("nas.eps.NasEps", {"link_type": (148,)}),
    "ngap": Listing("radio.ngap.Ngap", {"sctp_ppid": (60,), "sctp_port": (38412,), "link_type": (152,)}),
    "pfcp": Listing("policy.pfcp.Pfcp", {"udp_port": (8805,)}),
    "rua": Listing("radio.sccp.Rua", {"sctp_ppid": (19,)}),
    "s1ap": Listing("radio.s1ap.S1ap", {"sctp_ppid": (18,), "sctp_port": (36412,), "link_type": (150,)}),
    "sbi": Listing("sbi.dissector.Sbi", by_content="tcp_opener"),
    "sm": Listing("nas.gprs.NasGprs"),
    "sua": Listing("radio.sccp.Sua", {"sctp_ppid": (4,), "sctp_port": (14001,)}),
}
# What --decode-as calls each carrier. The spelling is Wireshark's, where it has one.
SELECTORS: Final = {
    "udp.port": "udp_port",
    "tcp.port": "tcp_port",
    "sctp.port": "sctp_port",
    "sctp.ppi": "sctp_ppid",
    "dlt": "link_type",
}
_RULE: Final = re.compile(r"([a-z.]+)==?(\d+)(?:-(\d+))?,([\w-]+)")


@cache
def dissector_named(name: str) -> type[Dissector]:
    module, _, kind = DISSECTORS[name].place.rpartition(".")
    found: type[Dissector] = getattr(import_module(f"{__package__}.{module}"), kind)
    return found


def routed(rules: Iterable[str]) -> dict[tuple[str, int], str]:
    """The name of the dissector for each carrier and number."""
    table = {
        (carrier, number): name
        for name, listing in DISSECTORS.items()
        for carrier, numbers in listing.carriers.items()
        for number in numbers
    }
    for rule in rules:
        table |= parse_decode_as(rule)
    return table


def parse_decode_as(rule: str) -> dict[tuple[str, int], str]:
    match = _RULE.fullmatch(rule.replace(" ", "").lower())
    if not match or match[1] not in SELECTORS:
        raise ValueError(f"{rule!r} is not a rule like udp.port==2124,gtp (selectors: {', '.join(SELECTORS)})")
    selector, first, last, name = match.groups()
    if name not in DISSECTORS:
        raise ValueError(f"{rule!r} names no known protocol ({', '.join(DISSECTORS)})")
    if DISSECTORS[name].by_content == "tcp_opener":
        raise ValueError(f"{rule!r}: {name} needs no rule, as it is known by its content on any TCP port")
    if selector == "tcp.port" and dissector_named(name).message_size is None:
        raise ValueError(f"{rule!r}: {name} does not run on TCP")
    numbers = range(int(first), int(last or first) + 1)
    if not 0 < len(numbers) <= 65536:
        raise ValueError(f"{rule!r} has no valid range")
    return {(SELECTORS[selector], number): name for number in numbers}
