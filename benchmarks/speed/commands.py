"""Whole `eegsr grid` commands: what a second process saves, and the wait for data."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from speed.rows import Row, Setting, row

STARTED = ("estformer", "tgsd")
DATA_WAIT_LIMIT = 0.05


def _grid(setting: Setting, options: str) -> float:
    """Seconds of one command. The work's own cache notes every program, however small."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment.update(
        EEGSR_CACHE=str(setting.folder / "cache"),
        JAX_COMPILATION_CACHE_DIR=str(setting.folder / "compiled"),
        JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
    )
    command = [sys.executable, "-m", "eegsr_jax", "grid", "--grid", "mmi_check", *options.split()]
    command += ["--data", f"mmi={setting.mmi}", "--out", str(setting.folder / "out")]
    command += ["--set", "max_subjects=5"]
    started = time.perf_counter()
    if subprocess.run(command, env=environment, stdout=subprocess.DEVNULL).returncode:
        raise SystemExit(f"eegsr grid {options} failed; its messages are above.")
    return time.perf_counter() - started


def _programs(folder: Path) -> int:
    return len(list(folder.glob("compiled/*-cache")))


def start(setting: Setting) -> Iterator[Row]:
    _grid(setting, "--methods spline")  # Prepares the data.
    for method in STARTED:
        counts, seconds = [_programs(setting.folder)], []
        for cell in ("--cases 1 --seeds 0", "--cases 2 --seeds 1"):
            seconds.append(_grid(setting, f"--methods {method} --preset smoke {cell}"))
            counts.append(_programs(setting.folder))
        yield row(
            f"second_process_{method}",
            seconds[0] / seconds[1],
            2,
            ours=seconds[1],
            other=seconds[0],
            unit="s",
            other_is="the first process",
            note="a whole smoke cell; the second has another case and seed",
        )
        one, two = (count - counts[0] for count in counts[1:])
        yield row(
            f"compile_once_{method}",
            one / two,
            1,
            ours=two,
            other=one,
            unit="programs",
            other_is="one cell",
            note="compiled for two cells that differ in case and seed",
        )


def data_wait(setting: Setting) -> Iterator[Row]:
    """`mae` has the shortest step of the `small` presets, and so leaves the loader least time."""
    _grid(setting, "--methods mae --set train.steps=1000 --set train.validations=1")
    (path,) = setting.folder.glob("out/cells/*.json")
    (stage,) = json.loads(path.read_text())["stages"]
    share = stage["data_wait_seconds"] / stage["seconds"]
    yield row(
        "data_wait",
        DATA_WAIT_LIMIT / share,
        1,
        ours=100 * share,
        other=100 * DATA_WAIT_LIMIT,
        unit="%",
        other_is="the limit",
        note="1,000 steps of mae at small",
    )
