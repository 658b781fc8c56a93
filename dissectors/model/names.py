"""The members of Action and Side under plain names: Python 3.11 is slow to find one through its class."""

from typing import Final

from dissectors.model.messages import Side
from dissectors.model.values import Action

ASK: Final = Action.ASK
CREATE: Final = Action.CREATE
MODIFY: Final = Action.MODIFY
RESTORE: Final = Action.RESTORE
ACCEPT: Final = Action.ACCEPT
REFUSE: Final = Action.REFUSE
RELEASE: Final = Action.RELEASE
MENTION: Final = Action.MENTION

POLICY: Final = Side.POLICY
CORE: Final = Side.CORE
RADIO: Final = Side.RADIO
UE: Final = Side.UE
USER_PLANE: Final = Side.USER_PLANE
BY_CONVERSATION: Final = (POLICY, USER_PLANE)  # the sides that name no bearer, and are joined to them later
