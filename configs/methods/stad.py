"""STAD (Wang et al., 2025)."""

from ml_collections import ConfigDict

from eegsr_jax.config import method_defaults, set_diffusion_budget, train_defaults


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.stad:build", "STAD: latent diffusion with a multi-scale transformer"
    )
    config.approximation = (
        "The paper's modules with the project's sizes and wiring, and a linear path."
    )
    # Every value is a project choice.
    config.autoencoder = dict(
        network=dict(patch=4, latent_ratio=0.75, heads=8, depth=4, mlp_ratio=4),
        mask_ratio=0.5,
        whole_weight=4.0,
        train=train_defaults(steps=20_000, batch_size=16, learning_rate=3e-4, clip_norm=1.0),
    )
    config.autoencoder.train.update(warmup_steps=500, final_rate_ratio=0.02)
    config.network = dict(
        electrode_width=32, width=256, heads=8, depth=6, mlp_ratio=4, kernels=[3, 5, 7, 9]
    )
    config.process = dict(steps=50, first_beta=1e-4, last_beta=0.5, spread=0.5)
    set_diffusion_budget(config, preset, paper_rate=3e-4, small_rate=3e-3, small_steps=5700)
    if preset == "paper":
        return config

    # Project choices.
    config.autoencoder.network.update(patch=2, latent_ratio=1.0, heads=2, depth=1, mlp_ratio=1)
    config.autoencoder.train.update(steps=1000, learning_rate=1e-3, warmup_steps=50)
    config.network.update(electrode_width=8, width=128, heads=2, depth=1, mlp_ratio=1)
    config.network.kernels = [1, 3, 5]
    if preset == "smoke":
        config.autoencoder.train.update(steps=120, batch_size=8, learning_rate=1e-2, warmup_steps=5)
        config.autoencoder.train.update(validations=2, validation_examples=32)
        config.network.update(width=32, kernels=[3, 5])
    return config
