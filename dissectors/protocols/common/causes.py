"""Causes in words, and what kind each is."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Final, Literal

from dissectors.model.steps import Cause, Nature

_ACRONYMS: Final = re.compile(
    r"\b(ue|ho|cs|ps|tau|mme|s1|s1ap|x2|ims|eps|om|eutran|ng|rat|cn|rrc|npn|cag|rsn|iab|5gc|n26)\b", re.I
)
_SPELLINGS: Final = {
    "pre emption": "pre-emption",
    "E RAB": "E-RAB",
    "unkown": "unknown",
    "extension ": "unknown cause, extension ",
}
_GROUPS: Final = {"radio_network": "radio network", "nas": "NAS", "misc": "miscellaneous"}

# Of S1AP (TS 36.413 9.2.1.3) and NGAP (TS 38.413 9.3.1.2). All others are faults.
_NORMAL: Final = frozenset(
    """normal-release detach deregister user-inactivity successful-handover handover-cancelled
    load-balancing-tau-required release-due-to-5gc-generated-reason release-due-to-cn-detected-mobility
    ue-context-transfer""".split()  # noqa: SIM905
)
_DIVERSIONS: Final = re.compile(r".*(handover-triggered|fallback-triggered)|(interrat-)?redirection.*")
# Many cores give these for every release. Only where the radio side gives up a bearer by itself do they mean a fault.
_VAGUE: Final = frozenset(
    {"unspecified", "release-due-to-eutran-generated-reason", "release-due-to-ngran-generated-reason"}
)


class Causes:
    """A table of numbered causes. Those that are not listed as `normal` or as `diversions` are faults."""

    def __init__(
        self,
        words: Mapping[int, str],
        normal: Collection[int] = (),
        diversions: Collection[int] = (),
        about_filters: Collection[int] = (),
        of_ue: Collection[int] = (),
        for_a_peer: Collection[int] = (),
    ) -> None:
        self._words, self._normal, self._diversions = words, normal, diversions
        self._about_filters, self._of_ue, self._for_a_peer = about_filters, of_ue, for_a_peer

    def __getitem__(self, code: int) -> Cause:
        nature = (
            Nature.NORMAL if code in self._normal else Nature.DIVERSION if code in self._diversions else Nature.FAULT
        )
        text = f"{self._words.get(code, 'unknown cause')} (#{code})"
        arose_at: Literal["ue"] | None = "ue" if code in self._of_ue else None
        return Cause(text, nature, code in self._about_filters, arose_at, is_for_a_peer=code in self._for_a_peer)

    def of(self, octets: bytes | None) -> Cause | None:
        return self[octets[0]] if octets else None


@lru_cache(maxsize=256)
def enumerated_cause(cause: tuple[str, object], is_radios_own: bool = False) -> Cause:
    """An ASN.1 cause: its group, and a name such as radio-connection-with-ue-lost."""
    group, name = cause
    if not isinstance(name, str):
        return Cause("unknown cause (a later group)", Nature.FAULT)
    text = _ACRONYMS.sub(lambda match: match[0].upper(), name.replace("-", " "))
    for written, spelled in _SPELLINGS.items():
        text = text.replace(written, spelled)
    is_normal = name in _NORMAL or (name in _VAGUE and not is_radios_own)
    nature = Nature.NORMAL if is_normal else Nature.DIVERSION if _DIVERSIONS.fullmatch(name) else Nature.FAULT
    return Cause(f"{text} ({group_name(group)})", nature, arose_at="radio" if group == "radio_network" else None)


def group_name(group: str) -> str:
    return _GROUPS.get(group, group.replace("_", "-"))
