"""Causes in words."""

from collections.abc import Mapping


def cause_text(causes: Mapping[int, str], code: int) -> str:
    return f"{causes.get(code, 'unknown cause')} (#{code})"
