"""Find config files, load and lock them, and apply overrides."""

import ast
import importlib
import json
import runpy
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from eegsr_jax.errors import EegsrError, unknown_name

PRESETS = ("smoke", "small", "paper")


def config_root() -> Path:
    package = Path(__file__).resolve().parent
    in_wheel = package / "_configs"
    return in_wheel if in_wheel.is_dir() else package.parent / "configs"


def names(kind: str) -> list[str]:
    """The public names of a kind: "method", "dataset" or "grid"."""
    return sorted(path.stem for path in (config_root() / f"{kind}s").glob("[!_.]*.py"))


def load(kind: str, name: str, *arguments: Any) -> ConfigDict:
    """A fresh, locked config."""
    if name not in names(kind):
        raise unknown_name(kind, name, names(kind))
    return locked(_getter(config_root() / f"{kind}s" / f"{name}.py")(*arguments))


def load_file(path: Path) -> ConfigDict:
    """Run a user's config file."""
    try:
        return locked(runpy.run_path(str(path))["get_config"]())
    except Exception as error:
        raise EegsrError(
            f"Cannot load {path} ({type(error).__name__}: {error}). It must be a Python file "
            "whose get_config() returns a ConfigDict, like those in configs/."
        ) from error


@cache
def _getter(path: Path) -> Callable[..., ConfigDict]:
    return runpy.run_path(str(path))["get_config"]


def locked(values: ConfigDict | Mapping[str, Any]) -> ConfigDict:
    """A copy in which a mistyped key is an error."""
    return ConfigDict(to_plain(values)).lock()


def to_plain(values: ConfigDict | Mapping[str, Any]) -> dict[str, Any]:
    """The config as JSON holds it, so that equal configs give equal keys."""
    return json.loads(json.dumps(values, default=lambda inner: inner.to_dict()))


def select(config: ConfigDict, *keys: str) -> ConfigDict:
    """Only the named parts: what a stage reads, and so what its cache key holds."""
    return locked({key: config[key] for key in keys})


def resolve(target: str) -> Any:
    """Import `package.module:name`."""
    module, _, name = target.partition(":")
    return getattr(importlib.import_module(module), name)


def apply_overrides(configs: Mapping[str, ConfigDict], overrides: Sequence[str]) -> None:
    """Apply each `KEY=VALUE` to every config that has KEY, or `NAME.KEY=VALUE` to one."""
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise EegsrError(f"--set takes KEY=VALUE, as in train.steps=500; got {override!r}.")
        owner, _, rest = key.partition(".")
        if owner in configs and rest in _leaves(configs[owner]):
            targets, key = [configs[owner]], rest
        else:
            targets = [config for config in configs.values() if key in _leaves(config)]
        if not targets:
            valid = {leaf for config in configs.values() for leaf in _leaves(config)}
            if owner in configs:
                valid = {f"{owner}.{leaf}" for leaf in _leaves(configs[owner])}
            raise unknown_name("setting", key, valid)
        for config in targets:
            config.update_from_flattened_dict({key: _parse_like(_leaves(config)[key], text, key)})


def _leaves(config: ConfigDict, prefix: str = "") -> dict[str, Any]:
    leaves = {}
    for key, value in config.items():
        if isinstance(value, ConfigDict):
            leaves.update(_leaves(value, f"{prefix}{key}."))
        else:
            leaves[f"{prefix}{key}"] = value
    return leaves


def _parse_like(current: Any, text: str, key: str) -> Any:
    if isinstance(current, str):
        return text
    if isinstance(current, list):
        items = [item.strip().strip("'\"") for item in text.strip("[]()").split(",")]
        example = current[0] if current else ""
        return [_parse_like(example, item, key) for item in items if item]
    try:
        value = ast.literal_eval(text.strip().capitalize())
    except (ValueError, SyntaxError):
        value = text
    if current is None and not isinstance(value, str):
        return value
    if isinstance(value, int | float) and abs(value) < float("inf"):
        if isinstance(current, bool):
            if value in (0, 1):
                return bool(value)
        elif isinstance(value, bool):
            pass
        elif isinstance(current, float):
            return float(value)
        elif value == int(value):
            return int(value)
    expected = {bool: "true or false", int: "a whole number"}.get(type(current), "a number")
    raise EegsrError(f"The setting {key} takes {expected} (it is now {current}); got {text!r}.")


def method_defaults(builder: str, description: str) -> ConfigDict:
    """What every method's config holds; docs/settings.md explains each value."""
    return ConfigDict(
        dict(
            builder=builder,
            description=description,
            approximation="",
            ablation_of="",
            observe=dict(reference="recorded", crop=0),
            predict=dict(batch_size=32, overlap=0.0, draws=0, steps=0),
        )
    )


def train_defaults(**values: Any) -> ConfigDict:
    """The trainer's settings; docs/settings.md explains each value."""
    train = ConfigDict(
        dict(
            steps=1000,
            batch_size=32,
            group_size=1,
            learning_rate=1e-3,
            warmup_steps=0,
            final_rate_ratio=1.0,
            beta1=0.9,
            beta2=0.999,
            weight_decay=0.0,
            clip_norm=0.0,
            ema=0.0,
            validations=10,
            validation_examples=256,
            patience=0,
            precision="float32",
        )
    ).lock()
    train.update(values)
    return train


def set_diffusion_budget(
    config: ConfigDict, preset: str, *, paper_rate: float, small_rate: float, small_steps: int
) -> None:
    """The training and sampling settings that the diffusion baselines share; project choices."""
    config.train = train_defaults(steps=50_000, batch_size=16, learning_rate=paper_rate)
    config.train.update(warmup_steps=1000, final_rate_ratio=0.02, clip_norm=1.0, ema=0.999)
    config.train.update(validations=100, patience=10, validation_examples=1024)
    config.predict.update(batch_size=4, draws=16, steps=50, eta=1.0, sampler="standard")
    if preset == "paper":
        return

    config.observe.crop = 32  # Short crops make many examples of few windows.
    config.predict.update(batch_size=8, draws=8, steps=12, eta=0.0)
    config.train.update(steps=small_steps, learning_rate=small_rate, warmup_steps=50, ema=0.0)
    config.train.update(validations=10, patience=0, validation_examples=512)
    if preset == "smoke":
        config.predict.update(draws=2, steps=3)
        config.train.update(steps=40, batch_size=8, learning_rate=1e-2, warmup_steps=5)
        config.train.update(validations=3, validation_examples=32)


def ablation(method: str, preset: str, description: str) -> ConfigDict:
    """A method's config, for an ablation to change."""
    config = load("method", method, preset)
    config.ablation_of = method
    config.description = description
    return config


def grid_defaults(description: str, **values: Any) -> ConfigDict:
    """What every grid holds; docs/settings.md explains each value."""
    grid = locked(
        dict(
            description=description,
            methods=["spline", "spline_tuned", "neighbours", "ridge"],
            variants=[],
            datasets=["simulated"],
            train_on="",
            splits=["subject"],
            scales=[],
            cases=[1],
            dropouts=[],
            headsets=[],
            visible=[],
            seeds=[0],
            preset="small",
            reference="recorded",
            max_test_windows=0,
            repeated=[],
            repeat_seeds=[1, 2],
            levels=[],
            level_windows=0,
            level_draws=1,
            excerpt_s=2.0,
            overrides=[],
            run=run_defaults(),
        )
    )
    grid.update(values)
    return grid


def run_defaults() -> ConfigDict:
    """How the work is spread and watched. No result depends on these, so no key holds them."""
    return locked(
        dict(parallel="data", accumulate=1, remat=False, checkpoint_s=60.0, tensorboard=False)
    )
