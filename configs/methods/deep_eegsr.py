"""A stand-in for SI+Deep-EEGSR (Tang et al., 2023). Every value is a project choice."""

from ml_collections import ConfigDict

from eegsr_jax.config import Sources, at_preset, method_defaults, train_defaults

SOURCES = Sources(
    citation="Tang et al., 2023",
    departures=(
        "The paper was not available, so this is a stand-in: a spline, then graph convolutions.",
        "The structural graph joins the cap's nearest electrodes, with learned weights.",
        "The functional graph is the correlation between the filled channels of each window.",
        "A dense network reads the visible channels' correlations, and scales each graph filter.",
    ),
    reduced=("The network is smaller, and sees shorter crops.",),
)


# What each preset overrides. All are project choices.
REDUCED = dict(observe=dict(crop=32), train=dict(patience=0), predict=dict(overlap=0.5))
SMALL = dict(
    network=dict(width=24, depth=3, side_width=32),
    train=dict(steps=9000, batch_size=16, learning_rate=3e-3, warmup_steps=50, validations=10),
    predict=dict(batch_size=128),
)
SMOKE = dict(
    network=dict(width=8, depth=1, patch=4, side_width=4),
    train=dict(
        steps=60,
        batch_size=8,
        learning_rate=1e-2,
        warmup_steps=5,
        validations=3,
        validation_examples=32,
    ),
    predict=dict(batch_size=32),
)


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.deep_eegsr:build",
        "Spline, refined by convolution on structural and functional graphs",
    )
    config.approximation = "Only the outline is known; graphs, layers and loss are this project's."
    # MNE's penalty of 1e-5 lets the spline overshoot badly from eight electrodes.
    config.spline = dict(order=4.0, penalty=1e-3)
    config.degree = 12
    config.network = dict(width=128, depth=8, patch=8, time_kernel=3, side_width=256)
    config.train = train_defaults(learning_rate=5e-4, warmup_steps=500, final_rate_ratio=0.02)
    config.train.update(steps=50_000, validations=100, patience=10, validation_examples=1024)
    config.train.update(clip_norm=1.0, weight_decay=0.01)
    config.predict.batch_size = 8
    return at_preset(config, preset, REDUCED, small=SMALL, smoke=SMOKE)
