"""What the UDM and the UDR say of a subscriber (TS 29.503 6.1.6)."""

from typing import Any, Final, NamedTuple

from dissectors.model.values import Qos, Slice
from dissectors.protocols.sbi.members import Members, qos_of, slice_of, ue_ambr_of

_DEEPEST_CHANGE: Final = 8


class DnnProfile(NamedTuple):
    dnn: str  # "*" stands for any
    qos: Qos  # the default 5QI and ARP, and the session's AMBR
    slice: Slice | None = None


class Subscription(NamedTuple):
    ue_ambr: Qos
    profiles: tuple[DnnProfile, ...]


def read_subscription(document: Any, faults: list[str]) -> Subscription:
    """Of am-data, of sm-data as an array or an object, of several data sets, or of the changes to any of them."""
    top = Members(document, faults)
    changes = [change for item in top.each("notifyItems") for change in item.each("changes")]
    documents = [_changed(change) for change in changes] or [document]
    ambr: dict[str, Any] = {}
    profiles = []
    for each in documents:
        members = Members(each, faults)
        ambr |= (members["amData"] or members)["subscribedUeAmbr"].values
        profiles += _profiles(members.values.get("smData", each), faults)
    return Subscription(ue_ambr_of(Members(ambr, faults)), tuple(profiles))


def _profiles(data: Any, faults: list[str]) -> list[DnnProfile]:
    if isinstance(data, dict):
        data = data.get("individualSmSubsData", [data])
    slices = [Members(each, faults) for each in data] if isinstance(data, list) else []
    return [
        DnnProfile(dnn, qos, slice_of(one["singleNssai"]))
        for one in slices
        for dnn, qos in one.entries("dnnConfigurations", _default_qos).items()
        if qos is not None
    ]


def _default_qos(configuration: Members) -> Qos:
    return qos_of(configuration["5gQosProfile"], configuration["sessionAmbr"])


def _changed(change: Members) -> Any:
    """A document that has only the new value, at the place that its JSON pointer names (TS 29.571 5.2.4.8)."""
    value = change.values.get("newValue")
    steps = [step for step in (change.text("path") or "").split("/") if step]
    if len(steps) > _DEEPEST_CHANGE:
        return None
    for step in reversed(steps):
        value = [value] if step.isdecimal() or step == "-" else {step.replace("~1", "/").replace("~0", "~"): value}
    return value
