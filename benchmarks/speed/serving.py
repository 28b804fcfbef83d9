"""What runs in each side's own process. It needs only NumPy, so the peers can import it too.

    python -m speed.serving MODULE:FUNCTION FOLDER [ARGUMENT...]

The function builds a `Side`. Each line of input then asks for one timed run.
"""

import ctypes
import importlib
import json
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Side(NamedTuple):
    run: Callable[[], Any]  # Returns once the work is done.
    check: Callable[[Any], dict[str, Any]] = lambda result: {}  # Arrays that peers must match.
    flops: float = 0.0


def resident_mb(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def timed(run: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = run()
    return result, dict(wall=time.perf_counter() - wall, cpu=time.process_time() - cpu)


def serve(target: str, folder: str, *arguments: str) -> None:
    # Libraries print, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    module, name = target.split(":")
    side = getattr(importlib.import_module(module), name)(Path(folder), *arguments)
    result, first = timed(side.run)
    checked = Path(folder, f"{os.getpid()}.npz")
    np.savez(checked, **side.check(result))
    del result
    whole_mb = resident_mb("VmHWM")
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
    before_mb = resident_mb("VmRSS")
    ready = dict(first=first, checked=str(checked), flops=side.flops, whole_mb=whole_mb)
    print(json.dumps(ready), file=answers)
    for _ in sys.stdin:
        seconds = timed(side.run)[1]
        print(json.dumps(dict(seconds, rise_mb=resident_mb("VmHWM") - before_mb)), file=answers)


if __name__ == "__main__":
    serve(*sys.argv[1:])
