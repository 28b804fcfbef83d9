"""SRGDiff (Liu et al., 2025). "Code" marks the official code's values."""

from ml_collections import ConfigDict

from eegsr_jax.config import method_defaults, train_defaults


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.srgdiff.method:build", "SRGDiff: residual-guided latent diffusion"
    )
    config.approximation = (
        "Written from a summary of the paper, with the official code's sizes; the guidance "
        "modules' layers and the loss weights are not checked against the full text."
    )
    config.vae = dict(
        # Code.
        network=dict(latent_ratio=0.5, outer_ratio=2, inner_ratio=1, blocks=2, closing_norm=True),
        # The weights are attributed to the paper, unchecked; the frame is the project's.
        loss=dict(stft_weight=0.1, kl_weight=1e-4, stft_frame=128),
        # The code's batch size; the rest is the project's.
        train=train_defaults(steps=50_000, batch_size=64, validations=100, patience=10),
    )
    config.network = dict(
        width_ratio=12,  # Code, as are the next five.
        blocks=4,
        taps=17,
        pieces=4,
        first_sigma=1.0,
        last_sigma=0.8,
        guidance_ratio=2,  # The code's for the modulation, and the project's for the residual.
        kernel=7,  # Project choice.
        residual_direction=True,
        step_modulation=True,
        condition="concatenate",
    )
    config.diffusion = dict(steps=1000, offset=0.02, validation_steps=50)  # Code.
    # The weights are attributed to the paper, unchecked.
    config.loss = dict(on="noise", residual_weight=1.0, modulation_weight=0.01)
    # Code. It runs 80 epochs, which this is on 32,000 windows.
    config.train = train_defaults(steps=10_000, batch_size=256, learning_rate=1e-4, clip_norm=1.0)
    config.train.validations = 20
    config.predict.update(steps=50, draws=8, batch_size=4)  # The code's steps; it draws once.
    config.predict.sampler = "standard"
    if preset == "paper":
        return config

    # Project choices.
    config.observe.crop = 32
    config.vae.network.update(blocks=1, closing_norm=False)
    config.network.update(width_ratio=3, blocks=2, kernel=3, taps=4, pieces=2)
    config.loss.on = "velocity"
    config.diffusion.validation_steps = 1
    for train in (config.vae.train, config.train):
        train.update(batch_size=16, learning_rate=3e-3, beta2=0.99, clip_norm=1.0, patience=0)
        train.update(warmup_steps=100, final_rate_ratio=0.02)
        train.update(validations=10, validation_examples=1024)
    config.vae.train.steps, config.train.steps = 2000, 6100
    config.predict.update(steps=12, draws=16, batch_size=8)
    if preset == "smoke":
        config.observe.crop = 16
        config.vae.network.update(latent_ratio=1.0, outer_ratio=1)
        config.network.update(width_ratio=2, guidance_ratio=1, blocks=1)
        for train in (config.vae.train, config.train):
            train.update(steps=45, batch_size=8, learning_rate=1e-2, warmup_steps=5)
            train.update(validations=3, validation_examples=32)
        config.predict.update(steps=3, draws=2)
    return config
