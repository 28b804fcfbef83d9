"""The modified masked autoencoder that ESTformer compares with."""

from ml_collections import ConfigDict

from eegsr_jax.config import Sources, load

SOURCES = Sources(
    citation="Li et al., 2025, after He et al., 2022",
    paper="https://arxiv.org/abs/2312.10052",
    departures=("The paper gives no sizes, residuals or loss; all are those of ESTformer.",),
    reduced=("It is reduced as ESTformer is.",),
)


def get_config(preset: str) -> ConfigDict:
    config = load("method", "estformer", preset)
    config.description = "Masked autoencoder over channels, with a 1D code"
    config.approximation = "The paper gives no sizes or loss; both are ESTformer's."
    config.network.update(trm_depth=0, time_attention=False, electrode_positions=False)
    if preset == "small":
        config.train.update(steps=6000, learning_rate=3e-3)
    if preset == "smoke":
        config.train.steps = 200  # Without positions, it must first learn which channels are near.
    return config
