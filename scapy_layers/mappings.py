"""Equivalents across generations. They are derived by rule, never signalled, and an operator may map otherwise."""

from collections.abc import Mapping
from typing import Any, Final

from scapy_layers.ies.gprs import GprsQos

Profile = Mapping[str, Any]

# TS 23.107 9.1.2.2, by reliability class: SDU error ratio, residual BER, delivery of erroneous SDUs.
_BY_RELIABILITY: Final = {2: (1e-6, 1e-5, "no"), 3: (1e-4, 1e-5, "no"), 4: (1e-3, 1e-5, "no"), 5: (1e-3, 4e-3, "yes")}
_BEST_EFFORT_DELAY: Final = 4
_LONG_DELAY_MS: Final = 150


def _profile(qos: GprsQos | Profile) -> Profile:
    return qos.attributes() if isinstance(qos, GprsQos) else qos


def equivalent_r99(qos: GprsQos | Profile) -> dict[str, Any]:
    """The Release 99 rates and attributes of a Release 97 profile (TS 23.107 9.1.2.2), as a `qos` object."""
    r97 = _profile(qos)
    delay, peak = r97.get("delay_class"), r97.get("peak_throughput_octets_per_s")
    profile: dict[str, Any] = {}
    if delay == _BEST_EFFORT_DELAY:
        profile["traffic_class"] = "background"
    elif isinstance(delay, int):
        profile |= {"traffic_class": "interactive", "traffic_handling_priority": delay}
    if reliability := _BY_RELIABILITY.get(r97.get("reliability_class", 0)):
        profile |= zip(("sdu_error_ratio", "residual_ber", "erroneous_sdus"), reliability, strict=True)
    rates = dict.fromkeys(("mbr_ul", "mbr_dl"), 8 * peak) if isinstance(peak, int) else {}
    return rates | ({"profile": profile | {"max_sdu_size": 1500}} if profile else {})


def equivalent_qci(qos: GprsQos | Profile) -> int | None:
    """The QCI of a PDP context (TS 23.401 annex E); None where an attribute that decides it is not given."""
    profile = _profile(qos)
    if "traffic_class" not in profile:
        profile = equivalent_r99(profile).get("profile", {})
    match profile.get("traffic_class"), profile.get("traffic_handling_priority"), profile.get("transfer_delay_ms"):
        case "conversational", _, _ if profile.get("source_statistics") == "speech":
            return 1
        case "conversational", _, int(delay):
            return 2 if delay >= _LONG_DELAY_MS else 3
        case "streaming", _, _:
            return 4
        case "interactive", 1, _:
            return 5 if profile.get("signalling_indication") else 6
        case "interactive", 2 | 3 as priority, _:
            return 5 + int(priority)
        case "background", _, _:
            return 9
    return None
