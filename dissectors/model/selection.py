"""The subscribers and bearers that a user asks for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Final

from dissectors.model.values import Bearer, Finding
from scapy_layers.identities import apn_network_identifier

Network = IPv4Network | IPv6Network
_UE_PREFIX: Final = 64  # TS 23.401 5.3.1.2.2: the UE chooses the rest of an IPv6 address


def _network_of_ue(address: str) -> Network:
    network = ip_network(address, strict=False)
    return network.supernet(new_prefix=_UE_PREFIX) if network.prefixlen > _UE_PREFIX else network


@dataclass(frozen=True)
class Selection:
    """Each filter that is given must match, with any of its values."""

    imsis: Collection[str] = ()  # first or last digits, or the whole name that stands for an IMSI
    msisdns: Collection[str] = ()  # last digits
    networks: Collection[Network] = ()
    apns: Collection[str] = ()
    qcis: Collection[int] = ()

    def __bool__(self) -> bool:
        return bool(self.imsis or self.msisdns or self.is_of_bearers)

    @property
    def is_of_bearers(self) -> bool:
        """Whether it may take some bearers of a subscriber, and leave others."""
        return bool(self.networks or self.apns or self.qcis)

    def has_subscriber(self, name: str | None, msisdn: str | None) -> bool:
        if self.msisdns and not (msisdn and msisdn.endswith(tuple(self.msisdns))):
            return False
        if self.imsis and name and name.isdigit():
            return name.startswith(tuple(self.imsis)) or name.endswith(tuple(self.imsis))
        return not self.imsis or name in self.imsis

    def has_address(self, addresses: Iterable[str]) -> bool:
        own = map(_network_of_ue, addresses)
        return not self.networks or any(
            each.version == wanted.version and each.overlaps(wanted) for each in own for wanted in self.networks
        )

    def _has_session(self, apn: str | None, addresses: Iterable[str]) -> bool:
        has_apn = not self.apns or apn_network_identifier(apn or "") in map(apn_network_identifier, self.apns)
        return has_apn and self.has_address(addresses)

    def has_bearer(self, bearer: Bearer) -> bool:
        has_class = not self.qcis or bearer.qos.qci in self.qcis or bearer.derived.qci in self.qcis
        return has_class and self._has_session(bearer.apn, bearer.addresses)

    def of_one_subscriber(self, bearers: list[Bearer], findings: list[Finding]) -> tuple[list[Bearer], list[Finding]]:
        """A finding with no row stays if its request matches, or if any of the rows does."""
        bearers = list(filter(self.has_bearer, bearers))
        return bearers, [
            found
            for found in findings
            if (
                self.has_bearer(found.bearer)
                if found.bearer
                else bearers or (not self.qcis and self._has_session(found.apn, found.addresses))
            )
        ]


EVERYTHING: Final = Selection()
