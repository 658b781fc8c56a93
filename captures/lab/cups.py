"""Gateways whose user planes are apart (TS 23.214): what they are told on Sxa and Sxb."""

from typing import TYPE_CHECKING

from captures.lab.pfcp import End, UserPlane, Values, far_ie, pdr_ie, pfcp_ie, qer_ie

if TYPE_CHECKING:
    from captures.lab.eps import Ue

SGW_U, OTHER_SGW_U, PGW_U = "192.0.2.13", "192.0.2.23", "192.0.2.14"
_ESTABLISH, _MODIFY, _DELETE = 50, 52, 54
_CREATE_FAR, _UPDATE_FAR = 3, 10


def uplink_rule(bearer: int) -> int:
    """The id of its PDR, and of its FAR."""
    return 2 * bearer


def downlink_rule(bearer: int) -> int:
    return 2 * bearer + 1


class Gateways:
    """Each has one PFCP session for a PDN connection. The QER of a bearer has its EBI."""

    def __init__(self, ue: "Ue") -> None:
        self._ue = ue

    def sxa(self, bearer: int) -> UserPlane:
        ue = self._ue
        address = SGW_U if ue.sgw_changes % 2 == 0 else OTHER_SGW_U
        seid = ue.teid(0xA + ue.sgw_changes, ue.default_of(bearer))
        return UserPlane(ue.trace, seid, ue.sgw, address, "Sxa", ue.has_cups)

    def sxb(self, bearer: int) -> UserPlane:
        ue = self._ue
        seid = ue.teid(0xB0, ue.default_of(bearer))
        return UserPlane(ue.trace, seid, ue.pgw_end(bearer)[0], PGW_U, "Sxb", ue.has_cups)

    def _kind(self, bearer: int) -> int:
        return _ESTABLISH if self._ue.default_of(bearer) == bearer else _MODIFY

    def create_at_sgw(self, bearer: int, pgw: End | None = None, enb: End | None = None) -> None:
        """It buffers for a peer whose end it does not know yet."""
        up, down = uplink_rule(bearer), downlink_rule(bearer)
        pdrs = pdr_ie(up, self._ue.uplink_end(bearer), up), pdr_ie(down, self._ue.s5_end(bearer), down, is_uplink=False)
        fars = far_ie(_CREATE_FAR, up, pgw, is_uplink=True), far_ie(_CREATE_FAR, down, enb)
        self.sxa(bearer).send(self._kind(bearer), *pdrs, *fars)

    def create_at_pgw(self, bearer: int, qos: Values, sgw: End | None = None) -> None:
        up, down, qer = uplink_rule(bearer), downlink_rule(bearer), pfcp_ie(109, bearer.to_bytes(4))
        address = self._ue.address(self._ue.default_of(bearer))
        pdrs = pdr_ie(up, self._ue.pgw_end(bearer), up, qer), pdr_ie(down, None, down, qer, is_uplink=False, ue=address)
        fars = far_ie(_CREATE_FAR, up, (), is_uplink=True), far_ie(_CREATE_FAR, down, sgw)
        self.sxb(bearer).send(self._kind(bearer), *pdrs, *fars, qer_ie(bearer, qos))

    def to_pgw(self, bearer: int) -> None:
        far = far_ie(_UPDATE_FAR, uplink_rule(bearer), self._ue.pgw_end(bearer), is_uplink=True)
        self.sxa(bearer).send(_MODIFY, far)

    def to_sgw(self, bearer: int) -> None:
        self.sxb(bearer).forward(downlink_rule(bearer), self._ue.s5_end(bearer))

    def to_enb(self, bearer: int) -> None:
        self.sxa(bearer).forward(downlink_rule(bearer), self._ue.downlink_end(bearer))

    def buffer(self, bearer: int) -> None:
        self.sxa(bearer).buffer(downlink_rule(bearer))

    def change(self, bearer: int, qos: Values) -> None:
        self.sxb(bearer).update(bearer, qos)

    def remove(self, bearer: int) -> None:
        rules = uplink_rule(bearer), downlink_rule(bearer)
        removed = [pfcp_ie(15, pfcp_ie(56, each.to_bytes(2))) for each in rules]
        removed += [pfcp_ie(16, pfcp_ie(108, each.to_bytes(4))) for each in rules]
        qer = pfcp_ie(18, pfcp_ie(109, bearer.to_bytes(4)))
        for plane, ies in ((self.sxa(bearer), removed), (self.sxb(bearer), [*removed, qer])):
            if self._ue.default_of(bearer) == bearer:
                plane.send(_DELETE)
            else:
                plane.send(_MODIFY, *ies)
