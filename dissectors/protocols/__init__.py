"""From payloads to messages: a module for each protocol, registered in the dissector table."""

from dissectors.protocols import diameter, gb, gsmtap, gtp, ngap, pfcp, s1ap, sccp

__all__ = ["diameter", "gb", "gsmtap", "gtp", "ngap", "pfcp", "s1ap", "sccp"]
