"""Which other frames it takes to read a frame: its fragments, and what comes before it in a stream."""

from collections.abc import Iterable

from dissectors.model.links import Origin

Place = tuple[str, int]  # file and frame


class Parts:
    """Keeps nothing until it is switched on."""

    def __init__(self) -> None:
        self.is_on = False
        self._needs: dict[Place, list[Place]] = {}
        self._together: dict[Place, list[Place]] = {}

    def needs(self, origin: Origin, earlier: Origin) -> None:
        if self.is_on and origin[:2] != earlier[:2]:
            self._needs.setdefault(origin[:2], []).append(earlier[:2])

    def belong_together(self, origins: list[Origin]) -> None:
        for origin in origins if self.is_on else ():
            self._together.setdefault(origin[:2], []).extend(each[:2] for each in origins)

    def fragments(self, origin: Origin) -> list[Place]:
        """Itself among them."""
        return self._together.get(origin[:2], [origin[:2]])

    def completed(self, places: Iterable[Place]) -> set[Place]:
        found, open_ = set(), list(places)
        while open_:
            if (place := open_.pop()) not in found:
                found.add(place)
                open_ += (*self._needs.get(place, ()), *self._together.get(place, ()))
        return found
