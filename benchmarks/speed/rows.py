"""A row of results/speed.csv, and what every work is given."""

import os
import platform
import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

from speed.racing import Measured

Row: TypeAlias = dict[str, Any]
COLUMNS = (
    *("work", "ratio", "target", "ours", "other", "unit", "other_is", "ours_mb", "other_mb"),
    *("ours_first_s", "other_first_s", "difference", "note", "cores", "processor", "jax"),
)


@dataclass(frozen=True)
class Setting:
    folder: Path  # Scratch, for this work alone.
    peer: str
    mmi: Path
    baseline: Path
    out: Path
    rounds: int
    methods: str  # Names between commas, or empty for all.

    def wants(self, method: str) -> bool:
        return not self.methods or method in self.methods.split(",")


def row(work: str, ratio: float, target: float, **others: Any) -> Row:
    values = dict(work=work, ratio=ratio, target=target, **others, **_machine())
    return {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in values.items()}


def against_fastest(
    work: str, target: float, sides: dict[str, Measured], note: str, unit: str = "s"
) -> Row:
    ours, rivals = sides["ours"], {name: s for name, s in sides.items() if name != "ours"}
    if not rivals:
        raise SystemExit(f"No mode of the peer ran for {work}; its messages are above.")
    name = min(rivals, key=lambda name: rivals[name].seconds)
    other = rivals.pop(name)
    return row(
        work,
        other.seconds / ours.seconds,
        target,
        ours=ours.seconds,
        other=other.seconds,
        unit=unit,
        other_is=name,
        ours_mb=round(ours.rise_mb),
        other_mb=round(other.rise_mb),
        ours_first_s=ours.first_seconds,
        other_first_s=other.first_seconds,
        difference=other.difference,
        note="; ".join([note, *(f"{name}: {s.seconds:.3g} s" for name, s in rivals.items())]),
    )


def _machine() -> Row:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = found[1] if found else platform.machine()
    return dict(cores=len(os.sched_getaffinity(0)), processor=processor, jax=version("jax"))
