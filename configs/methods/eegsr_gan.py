"""EEGSR-GAN (Corley and Huang, 2018). "Recalled" values could not be checked against the paper."""

from ml_collections import ConfigDict

from eegsr_jax.config import Sources, at_preset, method_defaults, train_defaults

SOURCES = Sources(
    citation="Corley and Huang, 2018",
    paper="https://arxiv.org/abs/2502.08803",
    departures=(
        "The input is the whole cap with hidden channels at zero, which suits any layout.",
        "The generator has 11.4M parameters; ESTformer reports 16.5M for its own version.",
        "The critic is a small strided CNN, whose gradient is penalised on hidden channels alone.",
    ),
    reduced=("The network is smaller, and sees shorter crops.",),
)


# What each preset overrides. All are project choices.
REDUCED = dict(
    observe=dict(crop=4),  # The generator treats each instant alone, so this loses it nothing.
    generator=dict(dropout=0.0),
    critic=dict(repeats=2),
    train=dict(batch_size=16, final_rate_ratio=0.02, clip_norm=1.0, patience=0),
    predict=dict(batch_size=200),
)
SMALL = dict(
    generator=dict(planes=[8, 8, 8, 16]),
    critic=dict(planes=[8, 16]),
    adversarial=dict(rate_ratio=0.1),
    pretraining=dict(step_ratio=6.0),
    train=dict(
        steps=700, learning_rate=1e-3, warmup_steps=50, validations=5, validation_examples=2048
    ),
)
SMOKE = dict(
    generator=dict(planes=[4, 4], kernel=9),
    critic=dict(planes=[4]),
    pretraining=dict(step_ratio=1.0),
    train=dict(steps=40, learning_rate=1e-2, warmup_steps=5, validations=2, validation_examples=64),
)


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.eegsr_gan:build", "Densely connected generator with a Wasserstein critic"
    )
    config.approximation = (
        "The generator's exact layers, the critic and the zero-filled input are this project's."
    )
    config.observe.crop = 64  # The original's pieces.
    config.generator = dict(
        planes=[128, 128, 256, 512],  # 128 is from ESTformer's Sec. III-A; the rest are chosen.
        kernel=33,  # ESTformer's Sec. III-A.
        dropout=0.1,  # Project choice.
    )
    config.critic = dict(
        planes=[64, 128, 256],  # Project choice.
        repeats=5,  # Project choice.
        penalty_weight=10.0,  # Recalled.
    )
    config.adversarial = dict(
        weight=0.01,  # Recalled.
        rate_ratio=1.0,  # This stage's rate over train.learning_rate; recalled.
    )
    config.pretraining = dict(step_ratio=2.0)  # Its steps over train.steps; a project choice.
    config.train = train_defaults(learning_rate=1e-4)  # Recalled.
    # Project choices, as is everything below.
    config.train.update(steps=50_000, validations=100, patience=10, validation_examples=4096)
    return at_preset(config, preset, REDUCED, small=SMALL, smoke=SMOKE)
