"""SRGDiff (Liu et al., 2025). "Code" marks the official code's values."""

from ml_collections import ConfigDict

from eegsr_jax.config import Sources, at_preset, method_defaults, train_defaults

SOURCES = Sources(
    citation="Liu et al., 2025",
    paper="https://arxiv.org/abs/2510.19166",
    code="https://github.com/DhrLhj/ICLR2026SRGDiff",
    departures=(
        "It is written from a summary of the paper; the official code is another method.",
        "The layers of RDM and SMM, and the STFT's settings, are this project's.",
        "The guided latent is an input of the denoiser, and never the sampler's state.",
        "The denoiser's output is the velocity, from which the noise estimate follows.",
        "DDIM starts at the noisiest step, and the estimate is the mean of several draws.",
        "A piece is scaled by its visible channels.",
    ),
    reduced=(
        "The network is smaller, and sees shorter crops.",
        "The loss is on the velocity, and the VAE has no closing norms.",
        "The sampler takes fewer steps, so the draws spread too little.",
    ),
)


# What each preset overrides. All are project choices.
_TRAIN = dict(beta2=0.99, final_rate_ratio=0.02, clip_norm=1.0, patience=0)
REDUCED = dict(
    vae=dict(network=dict(blocks=1, closing_norm=False), train=_TRAIN),
    network=dict(kernel=3, taps=4, pieces=2),
    diffusion=dict(validation_steps=1),
    loss=dict(on="velocity"),
    train=_TRAIN,
    predict=dict(batch_size=8),
)
_MEDIUM = dict(
    batch_size=4,
    short_crop=32,
    short_share=0.7,
    warmup_steps=200,
    ema=0.999,
    validations=10,
    validation_examples=512,
)
MEDIUM = dict(
    observe=dict(crop=160),
    vae=dict(
        network=dict(latent_ratio=1.0, outer_ratio=1),
        train=dict(_MEDIUM, steps=8000, learning_rate=2e-3),
    ),
    network=dict(width_ratio=2, blocks=2, pieces=3),
    train=dict(_MEDIUM, steps=40_000, learning_rate=2e-3),
    predict=dict(steps=8, draws=16),
)
_SMALL = dict(
    batch_size=16, learning_rate=3e-3, warmup_steps=100, validations=10, validation_examples=1024
)
SMALL = dict(
    observe=dict(crop=32),
    vae=dict(train=dict(_SMALL, steps=2000)),
    network=dict(width_ratio=3, blocks=2),
    train=dict(_SMALL, steps=6100),
    predict=dict(steps=12),
)
_SMOKE = dict(
    steps=45,
    batch_size=8,
    learning_rate=1e-2,
    warmup_steps=5,
    validations=3,
    validation_examples=32,
)
SMOKE = dict(
    observe=dict(crop=16),
    vae=dict(network=dict(latent_ratio=1.0, outer_ratio=1), train=_SMOKE),
    network=dict(width_ratio=2, guidance_ratio=1, blocks=1),
    train=_SMOKE,
    predict=dict(steps=3, draws=2),
)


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
        condition="guided",
    )
    config.diffusion = dict(steps=1000, offset=0.02, validation_steps=50)  # Code.
    # The weights are attributed to the paper, unchecked.
    config.loss = dict(on="noise", residual_weight=1.0, modulation_weight=0.01)
    # Code. It runs 80 epochs, which this is on 32,000 windows.
    config.train = train_defaults(steps=10_000, batch_size=256, learning_rate=1e-4, clip_norm=1.0)
    config.train.validations = 20
    config.predict.update(steps=50, draws=8, batch_size=4)  # The code's steps; it draws once.
    config.predict.sampler = "standard"
    return at_preset(config, preset, REDUCED, medium=MEDIUM, small=SMALL, smoke=SMOKE)
