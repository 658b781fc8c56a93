"""Finds the keys of each UE: from the user's file, from S6a in the trace, or from its earlier connection."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Final

from dissectors.model import limits
from dissectors.model.findings import NAS_KEY, finding
from dissectors.model.messages import Message
from dissectors.model.recent import Recent
from dissectors.model.steps import Key
from dissectors.model.systems import FIVE_GS
from dissectors.protocols.nas.ciphering import Security
from dissectors.protocols.table import Context, Dissector
from scapy_layers.identities import encode_plmn
from scapy_layers.nas.evidence import PLAUSIBLE

if TYPE_CHECKING:  # the algorithms are loaded only once a key is at hand
    from dissectors.model.options import Secret
    from dissectors.protocols.security.nas_keys import NasKeys, Root

Evidence = Callable[[bytes], float | None]

_SUPPORTED: Final = (1, 2)
# In 5GS, 1 is the bearer of 3GPP access and 2 that of the others; early implementations use 0.
_BEARERS: Final = {False: (0,), True: (1, 0, 2)}


class KeyRing(Dissector):
    """It dissects nothing, but is shared by the dissectors as they are by each other."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._by_imsi: dict[str | None, list[Secret]] = {}
        for secret in context.options.secrets:
            self._by_imsi.setdefault(secret.imsi, []).append(secret)
        self._kasmes: Recent[bytes, bytes] = Recent(limits.OPEN_TRANSACTIONS)
        self._by_identity: Recent[Key, NasKeys] = Recent(limits.CONNECTIONS)

    def learn(self, rand: bytes, kasme: bytes) -> None:
        self._kasmes.put(rand, kasme)

    def follow(self, security: Security, message: Message) -> None:
        """Keys go with a temporary identity from one connection to the next."""
        if security.keys is None:
            security.keys = next(filter(None, map(self._by_identity.get, message.claimed)), None)
        for identity in message.assigned + message.claimed if security.keys else ():
            self._by_identity.put(identity, security.keys)

    def _secrets(self, security: Security) -> Iterable["Secret"]:
        if security.imsi is None:
            return self.context.options.secrets[: limits.KEYS_TRIED]
        return self._by_imsi.get(security.imsi, []) + self._by_imsi.get(None, [])[: limits.KEYS_TRIED]

    def _roots(self, security: Security, is_5gs: bool) -> Iterator["Root"]:
        from dissectors.protocols.security.nas_keys import Challenge, Root, roots, vectors

        challenge = security.challenge and Challenge(*security.challenge)
        if challenge and (kasme := self._kasmes.get(challenge.rand)):
            yield Root(kasme)
        if security.keys:
            yield security.keys.root
        for secret in self._secrets(security):
            if secret.root:
                yield Root(secret.root)
            imsi = security.imsi or secret.imsi
            home = [encode_plmn(imsi[:3], imsi[3:end]) for end in (5, 6)] if imsi else []
            plmns = list(dict.fromkeys([*filter(None, [security.plmn]), *home]))
            for vector in vectors(secret, challenge) if challenge else ():
                yield from roots(vector, challenge, plmns, imsi, is_5gs)  # type: ignore[arg-type]

    def establish(self, security: Security, message: Message, protected: bytes, ciphering: int, integrity: int) -> None:
        """At a Security mode command that turns a real cipher on. `protected` starts at its MAC."""
        has_vector = security.challenge is not None and security.challenge[0] in self._kasmes
        if not (has_vector or security.keys or any(self._secrets(security))):
            return
        from dissectors.protocols.security.nas_keys import NasKeys

        is_5gs = message.protocol.system is FIVE_GS
        candidates, earlier = list(self._roots(security, is_5gs)), security.keys
        security.keys = None
        for root in candidates if ciphering in _SUPPORTED else ():
            for bearer in _BEARERS[is_5gs]:
                keys = NasKeys(root, is_5gs, ciphering, integrity, bearer)
                keys.counts = list(earlier.counts) if earlier and earlier.root is root else keys.counts
                if keys.count_of(protected, True) is not None if integrity in _SUPPORTED else root.is_proved:
                    security.keys = keys
                    message.imsi = root.imsi if integrity in _SUPPORTED else None
                    return
        if ciphering not in _SUPPORTED:
            why = f"{security.algorithm} is not supported, only algorithms 1 and 2"
        elif candidates and integrity not in _SUPPORTED:
            why = f"the key cannot be proved, as integrity algorithm {integrity} gives no MAC to check"
        elif candidates:
            why = "the key is wrong: the MAC of the Security mode command does not fit it"
        elif security.challenge:
            why = "the key is wrong: the AUTN of the Authentication request does not fit it"
        else:
            why = "K is of no use without the Authentication request, which the capture lacks"
        if security.imsi or candidates:  # else the file may just not have this UE
            message.findings.append(finding(NAS_KEY, message.origin, f"NAS is not deciphered: {why}"))

    def open(
        self, security: Security, protected: bytes, downlink: bool | None, is_5gs: bool, evidence: Evidence
    ) -> bytes | None:
        """The plain message, if a key is known and fits."""
        directions = (False, True) if downlink is None else (downlink,)
        if security.keys:
            for direction in directions:
                plain: bytes | None = security.keys.open(protected, direction)
                if plain and evidence(plain) is not None:
                    return plain
        elif security.algorithm is None and not security.has_tried_keys and self._by_imsi:
            security.has_tried_keys = True
            return self._open_mid_session(security, protected, directions, is_5gs, evidence)
        return None

    def _open_mid_session(
        self, security: Security, protected: bytes, directions: tuple[bool, ...], is_5gs: bool, evidence: Evidence
    ) -> bytes | None:
        """With no Security mode command, the MAC tells key and integrity algorithm, and the result tells the cipher."""
        from dissectors.protocols.security.nas_keys import NasKeys, Root

        for root in (Root(secret.root) for secret in self._secrets(security) if secret.root):
            for ciphering, integrity in ((2, 2), (1, 1), (2, 1), (1, 2)):
                keys = NasKeys(root, is_5gs, ciphering, integrity, _BEARERS[is_5gs][0])
                for direction in directions:
                    if (plain := keys.open(protected, direction)) and (evidence(plain) or 0) >= PLAUSIBLE:
                        security.keys = keys
                        return plain
        return None
