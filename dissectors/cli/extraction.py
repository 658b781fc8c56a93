"""Finds the frames of some subscribers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from dissectors.analysis import Analysis, walk
from dissectors.capture.files.sources import open_frames
from dissectors.capture.frames import Frame, address_text
from dissectors.capture.parts import Place
from dissectors.capture.user_plane import rows
from dissectors.model.links import Origin
from dissectors.model.options import Options
from dissectors.model.selection import Selection
from dissectors.protocols.walker import Walker
from dissectors.tracking.policy.sessions import addresses_of
from dissectors.tracking.records import Subscriber
from dissectors.usage.traffic import Lane


class Extract(NamedTuple):
    places: set[Place]
    subscribers: list[str]
    unmatched: list[str]  # the options that match none of them
    others: list[str]  # the names of all other subscribers
    shared: int  # frames that hold a message of one of those too
    user_packets: int  # frames of their user plane
    end: float  # of the whole trace


class _Picker:
    """A sink that keeps the places of the packets on some lanes."""

    def __init__(self, lanes: Iterable[Lane]) -> None:
        self.places: list[Place] = []
        self._files: list[str] = []
        self._lanes: dict[tuple[str, int], list[Lane]] = {}
        for lane in lanes:
            self._lanes.setdefault(lane.hop[:2], []).append(lane)

    def file_number(self, name: str) -> int:
        if name not in self._files:
            self._files.append(name)
        return self._files.index(name)

    def add(self, packed: bytes, /) -> None:
        for time, frame, file, _, _, _, _, teid, address, size, *_ in rows.ROW.iter_unpack(packed):
            lanes = self._lanes.get((address_text(address[:size]), int.from_bytes(teid)), ())
            if any(lane.first.time <= time <= lane.last_time for lane in lanes):
                self.places.append((self._files[file], frame))

    def signal(self, origin: Origin, message: bytes) -> None:
        """An Error Indication is found as part of its bearer's history."""

    def unreadable(self, origin: Origin) -> None:
        """It is nobody's."""

    def unreachable(self, origin: Origin, message: bytes) -> None:
        """It is on no lane."""

    def untunnelled(self, frame: Frame, source: bytes, octets: int) -> None:
        """Nor is this."""

    def wants_batches(self, file_octets: int) -> bool:
        return False


def _user_packets(sources: list[Any], options: Options, lanes: list[Lane]) -> set[Place]:
    picker = _Picker(lanes)
    walker = Walker(Options(decode_as=options.decode_as), lambda message: None, lambda found: None, picker)
    walker.parts.is_on = True
    with open_frames(sources, walker.listeners(with_sieve=False), options.shifts) as frames:
        walker.feed_all(frames)
    return walker.parts.completed(picker.places)


def _is_selected(ue: Subscriber, selection: Selection) -> bool:
    addresses = [address for session in ue.sessions for address in session.addresses]
    addresses += [address for each in ue.policy_sessions.values() for address in addresses_of(each)]
    return selection.has_subscriber(ue.name, ue.msisdn) and selection.has_address(addresses)


def _parts(selection: Selection) -> dict[str, Selection]:
    """Each of its values by itself, under its option."""
    return {
        **{f"--imsi {each}": Selection(imsis=[each]) for each in selection.imsis},
        **{f"--msisdn {each}": Selection(msisdns=[each]) for each in selection.msisdns},
        **{
            f"--address {each.network_address if each.num_addresses == 1 else each}": Selection(networks=[each])
            for each in selection.networks
        },
    }


def find(
    sources: Sequence[Any],
    options: Options,
    selection: Selection,
    with_user_plane: bool,
    progress: Callable[[int], None] | None = None,
) -> Extract:
    """`sources` are flattened, and can be read again."""
    analysis = Analysis(options, lambda message: None, with_traffic=True)
    analysis.walker.parts.is_on = True
    walk(analysis.walker, sources, progress)
    ues = list(analysis.ues())
    wanted = {ue: (ue, load) for ue, load in ues if _is_selected(ue, selection)}
    owners = list(analysis.owners.of_messages())
    own = {origin[:2] for origin, owner in owners if owner in wanted}
    for ue, _ in wanted.values():
        own.update((event.file, event.frame) for each in ue.bearers if each.row for event in each.row.history)
    places = analysis.walker.parts.completed(own)
    shared = places & {origin[:2] for origin, owner in owners if owner and owner not in wanted}
    loads = [load for _, load in wanted.values() if load and with_user_plane]
    lanes = [each.lane for load in loads for carried in load.seen.values() for each in carried]
    packets = _user_packets(list(sources), options, lanes) if lanes else set()
    return Extract(
        places | packets,
        [ue.name for ue in wanted],
        [name for name, part in _parts(selection).items() if not any(_is_selected(ue, part) for ue in wanted)],
        [ue.name for ue, _ in ues if ue not in wanted and (ue.imsi or ue.bearers)],
        len(shared),
        len(packets),
        analysis.walker.last_time,
    )
