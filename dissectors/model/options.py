"""How captures are to be read."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Final

ENGINES: Final = ("native", "tshark")


@dataclass(frozen=True)
class Secret:
    """One line of a key file."""

    imsi: str | None  # None where a spreadsheet has rounded it; such a key is tried on every UE
    k: bytes | None = field(repr=False)
    op: bytes | None = field(repr=False)
    opc: bytes | None = field(repr=False)
    root: bytes | None = field(repr=False)  # KASME or KAMF


@dataclass(frozen=True)
class Options:
    """Those of the command line."""

    draft: bool = False  # read EPS QoS and APN-AMBR in the draft layouts
    decode_as: Sequence[str] = ()  # rules such as "udp.port==2124,gtp"
    anonymize: bool = False
    secrets: Sequence[Secret] = ()
    engine: str = "native"
    shifts: Mapping[str, float] = field(default_factory=dict)  # seconds to add to the times of a file, by its name
    unread: Collection[str] = ()  # protocols, or a protocol and an interface, to leave out as an earlier release did

    def stored(self) -> dict[str, Any]:
        """What a baseline keeps, so that its capture is read the same way again."""
        values: dict[str, Any] = {"draft": self.draft, "decode_as": list(self.decode_as), "anonymize": self.anonymize}
        values["engine"] = self.engine != "native" and self.engine
        return {name: value for name, value in values.items() if value}

    def with_stored(self, stored: dict[str, Any]) -> "Options":
        """Raises ValueError or TypeError if `stored` is not what `stored()` gives."""
        if (
            not stored.keys() <= {"draft", "decode_as", "anonymize", "engine"}
            or stored.get("engine", "native") not in ENGINES
        ):
            raise ValueError("it has an unknown option")
        return replace(self, **(stored | self.stored()))
