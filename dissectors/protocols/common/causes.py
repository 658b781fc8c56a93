"""Causes in words."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Final

_ACRONYMS: Final = re.compile(r"\b(ue|ho|cs|ps|tau|mme|s1|x2|ims|eps|om|eutran)\b")


def cause_text(causes: Mapping[int, str], code: int) -> str:
    return f"{causes.get(code, 'unknown cause')} (#{code})"


@lru_cache(maxsize=256)
def enumerated_cause(cause: tuple[str, object]) -> str:
    """An ASN.1 cause: its group, and a name such as radio-connection-with-ue-lost."""
    group, name = cause
    return _ACRONYMS.sub(
        lambda match: match[0].upper(), str(name if isinstance(name, str) else group).replace("-", " ")
    )
