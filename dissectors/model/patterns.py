"""The components of a packet filter as numbers: which packets fit, and whether other filters take them all."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_address
from socket import AF_INET, AF_INET6, inet_pton
from typing import Any, Final, NamedTuple

Ports = tuple[int, int]  # the first and the last
_ALL_PORTS: Final = (1, 65535)  # nothing is sent from port 0, and "any" is written with and without it
_UE_PREFIX: Final = 64  # TS 23.401 5.3.1.2.2: an IPv6 UE has a whole /64
_IP_NAMES: Final = frozenset(
    {"match_all", "local_address", "remote_address", "protocol", "local_port", "remote_port"}
    | {"spi", "tos_and_mask", "flow_label"}
)


@lru_cache(maxsize=4096)
def host_of(address: str) -> bytes:
    """What tells a UE's address from those of others."""
    return ip_address(address.partition("/")[0]).packed[: _UE_PREFIX // 8]


class Masked(NamedTuple):
    """The values of `size` octets whose bits under `mask` are `value`."""

    size: int
    value: int
    mask: int

    @classmethod
    def of_address(cls, text: str) -> "Masked":
        """Of '198.51.100.7', '198.51.100.0/24' or '198.51.0.7/255.255.0.255', or the like in IPv6."""
        address, _, written = text.partition("/")
        family, bits = (AF_INET6, 128) if ":" in address else (AF_INET, 32)
        if written and not written.isdigit():
            mask = int.from_bytes(inet_pton(family, written))
        else:
            mask = (1 << bits) - (1 << max(0, bits - int(written or bits)))
        return cls(bits // 8, int.from_bytes(inet_pton(family, address)) & mask, mask)

    @classmethod
    def of_ue(cls, text: str) -> "Masked":
        return cls.of_address(f"{text}/{_UE_PREFIX}" if ":" in text and "/" not in text else text)

    def fits(self, octets: bytes) -> bool:
        return len(octets) == self.size and int.from_bytes(octets) & self.mask == self.value

    def overlaps(self, other: "Masked") -> bool:
        return self.size == other.size and not (self.value ^ other.value) & self.mask & other.mask

    def holds(self, other: "Masked") -> bool:
        return self.overlaps(other) and self.mask & other.mask == self.mask


class Pattern(NamedTuple):
    """None is a component that the filter does not name."""

    local_address: Masked | None
    remote_address: Masked | None
    tos: Masked | None
    local_ports: Ports | None
    remote_ports: Ports | None
    protocol: int | None
    spi: int | None
    flow_label: int | None
    others: frozenset[tuple[str, Any]]  # the components that are not about the IP and transport headers

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Pattern":
        local, remote, tos = values.get("local_address"), values.get("remote_address"), values.get("tos_and_mask")
        return cls(
            Masked.of_address(local) if local else None,
            Masked.of_address(remote) if remote else None,
            None if tos is None else Masked(1, tos >> 8 & tos, tos & 255),
            _ports(values.get("local_port")),
            _ports(values.get("remote_port")),
            values.get("protocol"),
            values.get("spi"),
            values["flow_label"] & 0xFFFFF if "flow_label" in values else None,
            frozenset(item for item in values.items() if item[0] not in _IP_NAMES),
        )

    def normalised(self, ue_addresses: Iterable[Masked]) -> "Pattern":
        """Without the components that leave out none of the UE's packets."""
        local, remote, tos = (each if each and each.mask else None for each in self[:3])
        return self._replace(
            local_address=None if local and any(map(local.overlaps, ue_addresses)) else local,
            remote_address=remote,
            tos=tos,
            local_ports=None if _spans(self.local_ports, _ALL_PORTS) else self.local_ports,
            remote_ports=None if _spans(self.remote_ports, _ALL_PORTS) else self.remote_ports,
        )

    def fits(
        self,
        local: bytes,
        remote: bytes,
        protocol: int,
        local_port: int | None,
        remote_port: int | None,
        spi: int | None,
        tos: int,
        flow_label: int | None,
    ) -> bool:
        return (
            self.protocol in (None, protocol)
            and _is_among(local_port, self.local_ports)
            and _is_among(remote_port, self.remote_ports)
            and (self.local_address is None or self.local_address.fits(local))
            and (self.remote_address is None or self.remote_address.fits(remote))
            and (self.tos is None or tos & self.tos.mask == self.tos.value)
            and self.spi in (None, spi)
            and self.flow_label in (None, flow_label)
            and not self.others
        )


def _ports(written: int | str | None) -> Ports | None:
    if isinstance(written, str):
        first, last = written.split("-")
        return int(first), int(last)
    return None if written is None else (written, written)


def _is_among(port: int | None, ports: Ports | None) -> bool:
    return ports is None or (port is not None and ports[0] <= port <= ports[1])


def _spans(wide: Ports | None, narrow: Ports) -> bool:
    return wide is None or (wide[0] <= narrow[0] and narrow[1] <= wide[1])


def _holds(wide: Masked | None, narrow: Masked | None) -> bool:
    return wide is None or (narrow is not None and wide.holds(narrow))


def _starts(ports: Ports | None, others: Iterable[Ports | None]) -> set[int]:
    """If any of `ports` is in none of some of `others`, one of these is."""
    first, last = ports or _ALL_PORTS
    return {first, *(each[1] + 1 for each in others if each and first <= each[1] < last)}


def is_covered(pattern: Pattern, others: Sequence[Pattern]) -> bool:
    """Whether each packet that fits `pattern` fits one of `others`, which may share its ports among them."""
    wider = [
        other
        for other in others
        if _holds(other.local_address, pattern.local_address)
        and _holds(other.remote_address, pattern.remote_address)
        and _holds(other.tos, pattern.tos)
        and other.protocol in (None, pattern.protocol)
        and other.spi in (None, pattern.spi)
        and other.flow_label in (None, pattern.flow_label)
        and other.others <= pattern.others
    ]
    for local in _starts(pattern.local_ports, (other.local_ports for other in wider)):
        remotes = [other.remote_ports for other in wider if _is_among(local, other.local_ports)]
        if not all(any(_is_among(port, each) for each in remotes) for port in _starts(pattern.remote_ports, remotes)):
            return False
    return True
