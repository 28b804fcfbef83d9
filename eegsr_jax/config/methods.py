"""The settings that every method has."""

import runpy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ml_collections import ConfigDict

from eegsr_jax.config.checks import require
from eegsr_jax.config.loading import config_root, load, locked, names, to_plain
from eegsr_jax.config.training import check_training, train_defaults
from eegsr_jax.errors import unknown_name

PRESETS = ("smoke", "small", "medium", "paper")
REFERENCES = ("recorded", "visible")

# By builder: the settings that release 0.1.0 lacked, with the values under which it behaved.
_FIRST_ESTFORMER = dict(
    network=dict(dense_residuals=False, trm_skip=True, bridge=True), summed_loss=False
)
_ADDED_SINCE_RELEASE: dict[str, Mapping[str, Any]] = {
    "eegsr_jax.methods.estformer:build": _FIRST_ESTFORMER,
    "eegsr_jax.methods.estformer_cnn:build": dict(base=_FIRST_ESTFORMER),
    "eegsr_jax.methods.zuna.method:build": dict(
        scaling=dict(restore_mean=False), dropout=dict(even_share=0.0)
    ),
    **{
        f"eegsr_jax.methods.{name}:build": dict(linear_map=True)
        for name in ("ddpm_eeg", "rdpi", "sadi", "sasdim", "stad")
    },
}
# How the diffusion baselines depart from their papers below the `paper` preset.
REDUCED_DIFFUSION = (
    "The network is smaller, and sees shorter crops.",
    "A learned linear map of the visible channels, which the paper lacks, is added.",
    "The sampler takes fewer steps, so the draws spread too little.",
)


@dataclass(frozen=True)
class Sources:
    """Where a method comes from, and how it departs from that. A config file names it `SOURCES`.

    It is no part of the config, so rewording it changes no cache key.

    Attributes:
        citation: The paper's authors and year.
        paper: A link to the paper, if one is known.
        code: A link to its authors' code, if one is known.
        departures: The departures at every preset, as sentences.
        reduced: The further departures below the `paper` preset.
    """

    citation: str = ""
    paper: str = ""
    code: str = ""
    departures: tuple[str, ...] = ()
    reduced: tuple[str, ...] = ()


def sources(method: str) -> Sources:
    """Return a method's sources. An ablation has its method's, and an outside method none."""
    if method not in names("method"):
        return Sources()
    path = config_root() / "methods" / f"{load('method', method, 'small').ablation_of or method}.py"
    return runpy.run_path(str(path)).get("SOURCES", Sources())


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


def at_preset(
    config: ConfigDict, preset: str, reduced: Mapping[str, Any], **presets: Mapping[str, Any]
) -> ConfigDict:
    """Return the config at a preset.

    Args:
        config: The settings at `paper`.
        preset: The preset that is wanted.
        reduced: What every other preset overrides, as nested dicts.
        **presets: What each of them overrides besides. Without its own, `medium` is `small`.
    """
    config = locked(config)
    if preset != "paper":
        config.update(to_plain(reduced))
        config.update(to_plain(presets.get(preset, presets["small"])))
    return config


def diffusion_budget(preset: str, *, paper_rate: float, rate: float, steps: int) -> ConfigDict:
    """Return the settings that the diffusion baselines share; `rate` and `steps` are `small`'s."""
    train = train_defaults(steps=50_000, batch_size=16, learning_rate=paper_rate)
    train.update(warmup_steps=1000, final_rate_ratio=0.02, clip_norm=1.0, ema=0.999)
    train.update(validations=100, patience=10, validation_examples=1024)
    # As many draws as the four papers' models, since more of them alone lower the error.
    predict = dict(batch_size=4, draws=8, steps=50, eta=1.0, sampler="standard")
    small = dict(steps=steps, learning_rate=rate, warmup_steps=50, validations=10)
    smoke = dict(steps=40, batch_size=8, learning_rate=1e-2, warmup_steps=5, validations=3)
    return at_preset(
        ConfigDict(dict(train=train, predict=predict)),
        preset,
        dict(train=dict(ema=0.0, patience=0), predict=dict(batch_size=8, eta=0.0)),
        small=dict(train=dict(small, validation_examples=512), predict=dict(steps=12)),
        smoke=dict(train=dict(smoke, validation_examples=32), predict=dict(draws=2, steps=3)),
    )


def ablation(method: str, preset: str, description: str) -> ConfigDict:
    """A method's config, for an ablation to change."""
    config = load("method", method, preset)
    config.ablation_of = method
    config.description = description
    return config


def search_space(config: ConfigDict) -> dict[str, list[float]]:
    """Return the default search of `eegsr tune`: values to try, by the key that `--set` takes.

    Every network gets three trials: its last stage's learning rate, and a third of it and three
    times it. A method that is not trained by gradient descent gets none.
    """
    if "learning_rate" not in config.get("train", {}):
        return {}
    rate = config.train.learning_rate
    return {"train.learning_rate": [float(f"{rate / 3:.2g}"), rate, float(f"{rate * 3:.2g}")]}


def outside_config(get_config: Callable[[str], ConfigDict], preset: str) -> ConfigDict:
    """Return another package's config. One that has no `medium` of its own gets its `small`.

    Such a function either fails on "medium", or falls through to the branch of another preset.
    """
    if preset != "medium":
        return locked(get_config(preset))
    try:
        medium = to_plain(get_config(preset))
    except (LookupError, ValueError, AssertionError, UnboundLocalError, TypeError):
        return locked(get_config("small"))
    falls_through = medium in (to_plain(get_config(other)) for other in ("smoke", "paper"))
    return locked(get_config("small") if falls_through else medium)


def upgrade_config(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a stored method config that holds every setting added since it was saved.

    Each such setting gets the value under which the code behaves as it did then, which need not
    be that of any preset today. A current config comes back unchanged.
    """
    return _filled(to_plain(stored), _ADDED_SINCE_RELEASE.get(stored.get("builder", ""), {}))


def _filled(stored: dict[str, Any], added: Mapping[str, Any]) -> dict[str, Any]:
    if "group_size" in stored and "learning_rate" in stored:
        added = to_plain(train_defaults())  # A new setting of the trainer is off by default.
    return to_plain(added) | {
        key: _filled(value, added.get(key, {})) if isinstance(value, dict) else value
        for key, value in stored.items()
    }


def check_method(name: str, config: ConfigDict) -> None:
    observe, predict = config.observe, config.predict
    if observe.reference not in REFERENCES:
        raise unknown_name("reference", observe.reference, REFERENCES)
    require(observe.crop >= 0, f"{name}.observe.crop", observe.crop, "be positive, or 0 for none")
    require(0 <= predict.overlap < 1, f"{name}.predict.overlap", predict.overlap, "be in [0, 1)")
    require(predict.batch_size > 0, f"{name}.predict.batch_size", predict.batch_size, "be positive")
    check_training(name, config)
