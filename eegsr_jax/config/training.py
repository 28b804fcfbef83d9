"""The trainer's settings, and those that say how its work is spread."""

from importlib.util import find_spec
from typing import Any

from ml_collections import ConfigDict

from eegsr_jax.config.checks import require
from eegsr_jax.config.loading import locked
from eegsr_jax.errors import EegsrError, unknown_name

_PARALLEL_MODES = ("data", "sharded", "pmap")
_PRECISIONS = ("float32", "bfloat16")
# Stored configs may lack these settings, which then are off.
_OPTIONAL = dict(short_crop=0, short_share=0.0, power_weight=0.0, flips=False)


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
            **_OPTIONAL,
        )
    ).lock()
    train.update(values)
    return train


def completed(train: ConfigDict) -> ConfigDict:
    """The trainer's settings, with the optional ones that they lack turned off."""
    return ConfigDict({**_OPTIONAL, **train}).lock()


def without_unused(plain: dict[str, Any]) -> dict[str, Any]:
    """A plain config as cache keys hold it: without the optional settings that are off."""
    return {
        key: without_unused(value) if isinstance(value, dict) else value
        for key, value in plain.items()
        if key not in _OPTIONAL or value != _OPTIONAL[key]
    }


def run_defaults() -> ConfigDict:
    """How the work is spread and watched. No result depends on these, so no key holds them."""
    return locked(
        dict(parallel="data", accumulate=0, remat=False, checkpoint_s=60.0, tensorboard=False)
    )


def check_training(path: str, config: ConfigDict) -> None:
    """Check the trainer's settings wherever a config holds them."""
    for key, value in config.items():
        if isinstance(value, ConfigDict):
            check_training(f"{path}.{key}", value)
    if "group_size" not in config or "learning_rate" not in config:
        return
    config = completed(config)
    positive = "steps", "batch_size", "group_size", "validations", "validation_examples"
    for key in (*positive, "learning_rate"):
        require(config[key] > 0, f"{path}.{key}", config[key], "be positive")
    not_negative = "warmup_steps", "final_rate_ratio", "weight_decay", "clip_norm", "patience"
    for key in (*not_negative, "short_crop", "power_weight"):
        require(config[key] >= 0, f"{path}.{key}", config[key], "not be negative")
    for key in ("beta1", "beta2", "ema", "short_share"):
        require(0 <= config[key] < 1, f"{path}.{key}", config[key], "be in [0, 1)")
    has_crop = config.short_crop > 0 or not config.short_share
    require(has_crop, f"{path}.short_crop", 0, "be positive when short_share is")
    size, group = config.batch_size, config.group_size
    require(size % group == 0, f"{path}.batch_size", size, f"be a multiple of group_size, {group}")
    if config.precision not in _PRECISIONS:
        raise unknown_name("precision", config.precision, _PRECISIONS)


def check_run(run: ConfigDict) -> None:
    if run.parallel not in _PARALLEL_MODES:
        raise unknown_name("run.parallel mode", run.parallel, _PARALLEL_MODES)
    require(run.accumulate >= 0, "run.accumulate", run.accumulate, "not be negative")
    require(run.checkpoint_s >= 0, "run.checkpoint_s", run.checkpoint_s, "not be negative")
    if run.tensorboard and find_spec("tensorboardX") is None:
        raise EegsrError("run.tensorboard needs: pip install 'eegsr-jax[tensorboard]'.")
