"""The line in a recording's description that says which channels are estimates."""

import contextlib
import json
import re
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

_WHOLE = re.compile(r"^eegsr_jax \S+ estimated (\[.*?\]) with ", re.MULTILINE)


@cache
def release() -> str:
    return version("eegsr-jax")


def made_by(method: str) -> str:
    return f"eegsr_jax {release()} with {method}"


def line(method: str, whole: Sequence[str], in_part: Sequence[str]) -> str:
    text = f"eegsr_jax {release()} estimated {json.dumps(list(whole))} with {method}"
    return text + (f", and in annotated spans {json.dumps(list(in_part))}" if in_part else "")


def estimated_before(info: Any) -> list[str]:
    """The labels that earlier runs rebuilt throughout."""
    labels: list[str] = []
    for found in _WHOLE.findall(info["description"] or ""):
        with contextlib.suppress(ValueError):
            labels += map(str, json.loads(found))
    return labels
