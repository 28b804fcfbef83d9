"""A stand-in for SI+Deep-EEGSR (Tang et al., 2023). Every value is a project choice."""

from ml_collections import ConfigDict

from eegsr_jax.config import method_defaults, train_defaults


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
    if preset == "paper":
        return config

    config.observe.crop = 32
    config.predict.update(batch_size=128, overlap=0.5)
    config.network.update(width=24, depth=3, side_width=32)
    config.train.update(steps=9000, batch_size=16, learning_rate=1e-2, warmup_steps=50)
    config.train.update(validations=10, patience=0)
    if preset == "smoke":
        config.predict.batch_size = 32
        config.network.update(width=8, depth=1, patch=4, side_width=4)
        config.train.update(steps=60, batch_size=8, warmup_steps=5)
        config.train.update(validations=3, validation_examples=32)
    return config
