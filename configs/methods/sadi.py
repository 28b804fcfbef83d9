"""SADI (Islam et al., 2025)."""

from ml_collections import ConfigDict

from eegsr_jax.config import method_defaults, set_diffusion_budget


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.sadi:build", "SADI: diffusion with two stages of gated attention"
    )
    config.approximation = (
        "The authors' design and non-EEG sizes, with a linear path; its use on EEG is unpublished."
    )
    # From the authors' AgAid configuration: width, heads, stage depth, schedule and learning rate.
    # All other values are project choices.
    config.observe.crop = 256
    config.network = dict(width=128, heads=8, stage_depth=4, encoder_depth=4, mlp_ratio=1)
    config.process = dict(steps=50, first_beta=1e-4, last_beta=0.7, spread=0.5)
    set_diffusion_budget(config, preset, paper_rate=1e-3, small_rate=3e-3, small_steps=4500)
    if preset == "paper":
        return config

    # Project choices.
    config.network.update(width=64, heads=1, stage_depth=1, encoder_depth=1)
    if preset == "smoke":
        config.network.width = 16
    return config
