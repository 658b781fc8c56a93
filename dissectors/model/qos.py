"""How QoS values are split by scope, updated and laid over each other."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Final, NamedTuple

from dissectors.model import limits
from dissectors.model.values import NO_QOS, Qos, shared
from scapy_layers.qci import FIVE_QI_TYPES, GBR, NON_GBR
from scapy_layers.rates import BEARER_RATES

AMBR: Final = ("ambr_dl", "ambr_ul")  # of the session
UE_AMBR: Final = ("ue_ambr_dl", "ue_ambr_ul")


class Parts(NamedTuple):
    bearer: Qos
    session: Qos
    ue: Qos


@lru_cache(maxsize=limits.CACHED_READINGS)
def by_scope(qos: Qos) -> Parts:
    parts: tuple[dict[str, Any], ...] = ({}, {}, {})
    for name, value in qos.signalled.items():
        parts[1 if name in AMBR else 2 if name in UE_AMBR else 0][name] = value
    return Parts(*(shared(Qos(**part)) for part in parts))


@lru_cache(maxsize=limits.CACHED_READINGS)
def updated(held: Qos, given: Qos, voids: tuple[str, ...]) -> Qos:
    values = {name: value for name, value in held.signalled.items() if name not in voids} | dict(given.signalled)
    if held.mapped and given.mapped and held.mapped.get("id") == given.mapped.get("id"):
        values["mapped"] = {**held.mapped, **given.mapped}
    if is_non_gbr_class(given):
        values = {name: value for name, value in values.items() if name not in BEARER_RATES or name in given.signalled}
    return shared(Qos(**values))


def folded(statements: Iterable[tuple[Qos, tuple[str, ...]]]) -> Qos:
    """Later statements override earlier ones. Each comes with the names of what it voids."""
    qos = NO_QOS
    for given, voids in statements:
        qos = updated(qos, given, voids)
    return qos


@lru_cache(maxsize=limits.CACHED_READINGS)
def overlaid(layers: tuple[Qos, ...]) -> Qos:
    """Field by field the last value, less the rates that its class has no use for."""
    values: dict[str, Any] = {}
    for layer in layers:
        if layer.qci is not None and layer.mbr_dl is None and layer.qci != values.get("qci", layer.qci):
            values = {name: value for name, value in values.items() if name not in BEARER_RATES}
        if traffic_class(layer) in ("interactive", "background") and layer.qci is None and layer.mbr_dl is not None:
            values = {name: value for name, value in values.items() if not name.startswith("gbr")}
        profile = {**values.get("profile", {}), **(layer.profile or {})}
        values.update(layer.signalled, **({"profile": profile} if profile else {}))
    return shared(Qos(**values))


def traffic_class(qos: Qos) -> str | None:
    return qos.profile.get("traffic_class") if qos.profile else None


def is_non_gbr_class(qos: Qos) -> bool:
    return FIVE_QI_TYPES.get(qos.qci or 0) == NON_GBR


def is_gbr_class(qos: Qos) -> bool:
    return FIVE_QI_TYPES.get(qos.qci or 0) == GBR


def is_guaranteed(qos: Qos) -> bool:
    """No AMBR applies to such a bearer (TS 23.401 4.7.3, TS 23.501 5.7.2.6)."""
    if is_gbr_class(qos) or any(isinstance(rate, int) and rate for rate in (qos.gbr_dl, qos.gbr_ul)):
        return True
    return qos.qci is None and traffic_class(qos) in ("conversational", "streaming")
