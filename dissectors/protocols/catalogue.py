"""Every dissector, entered in the table by being imported, and the rules that send other ports to them."""

import re
from typing import Final

from dissectors.protocols.gtp import versions
from dissectors.protocols.nas import gsmtap
from dissectors.protocols.policy import diameter, pfcp
from dissectors.protocols.radio import gb, ngap, s1ap, sccp
from dissectors.protocols.sbi import dissector as sbi
from dissectors.protocols.table import BY_NAME, ROUTES, Dissector

__all__ = ["BY_NAME", "MODULES", "ROUTES", "parse_decode_as"]

MODULES: Final = (diameter, gb, gsmtap, versions, ngap, pfcp, s1ap, sbi, sccp)
# What --decode-as calls each carrier. The spelling is Wireshark's, where it has one.
SELECTORS: Final = {
    "udp.port": "udp_port",
    "tcp.port": "tcp_port",
    "sctp.port": "sctp_port",
    "sctp.ppi": "sctp_ppid",
    "dlt": "link_type",
}
_RULE: Final = re.compile(r"([a-z.]+)==?(\d+)(?:-(\d+))?,([\w-]+)")


def parse_decode_as(rule: str) -> dict[tuple[str, int], type[Dissector]]:
    match = _RULE.fullmatch(rule.replace(" ", "").lower())
    if not match or match[1] not in SELECTORS:
        raise ValueError(f"{rule!r} is not a rule like udp.port==2124,gtp (selectors: {', '.join(SELECTORS)})")
    selector, first, last, name = match.groups()
    if name not in BY_NAME:
        raise ValueError(f"{rule!r} names no known protocol ({', '.join(sorted(BY_NAME))})")
    if BY_NAME[name].tcp_opener is not Dissector.tcp_opener:
        raise ValueError(f"{rule!r}: {name} needs no rule, as it is known by its content on any TCP port")
    if selector == "tcp.port" and BY_NAME[name].message_size is None:
        raise ValueError(f"{rule!r}: {name} does not run on TCP")
    numbers = range(int(first), int(last or first) + 1)
    if not 0 < len(numbers) <= 65536:
        raise ValueError(f"{rule!r} has no valid range")
    return {(SELECTORS[selector], number): BY_NAME[name] for number in numbers}
