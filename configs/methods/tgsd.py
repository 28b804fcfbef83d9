"""TGSD (Kang et al., 2026)."""

from ml_collections import ConfigDict

from eegsr_jax.config import method_defaults, train_defaults


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.tgsd.method:build", "TGSD: topology-guided state-space diffusion"
    )
    config.approximation = (
        "The paper does not specify its state-space block, graph constants or regions; these are "
        "Mamba-1 with the official code's constants, and the project's regions."
    )
    # The official code's k. Its decay suits centimetres; this one is for the unit sphere.
    config.graph = dict(neighbours=8, decay=0.45)
    config.prior = dict(
        width=64,  # Sec. 6.3.2. Zero leaves the prior out.
        distance_weight=0.1,  # Official code.
        local_topology=True,
        region_fusion=True,
    )
    config.network = dict(
        width=64,  # Table S1, as are the next two.
        blocks=8,
        step_width=128,
        expansion=2,  # Official code, as are the next two.
        states=16,
        taps=4,
        time_directions=2,  # Project choices from here on.
        channel_directions=2,
        remat=True,
    )
    config.scan = dict(form="auto", chunk=32)  # Project choice.
    # Table S1, but for the length of the sampler that validates.
    config.diffusion = dict(
        steps=200, first_beta=1e-4, last_beta=0.02, predicts="noise", validation_steps=20
    )
    # Table S1; the batch size is the official code's, and the validation the project's.
    config.train = train_defaults(steps=200_000, learning_rate=2e-4, batch_size=8)
    config.train.update(validations=50, validation_examples=128)
    config.predict.update(steps=200, draws=8, batch_size=1)  # The paper states no number of draws.
    config.predict.sampler = "standard"
    if preset == "paper":
        return config

    # Project choices.
    config.observe.crop = 8
    config.prior.width = 32
    config.network.update(width=16, blocks=1, step_width=32, expansion=1, states=4)
    config.network.update(time_directions=1, remat=False)
    config.scan.update(form="sequential", chunk=64)
    config.diffusion.update(last_beta=0.1, predicts="velocity", validation_steps=1)
    config.train.update(steps=9000, learning_rate=1e-2, beta2=0.99)
    config.train.update(warmup_steps=100, final_rate_ratio=0.02, clip_norm=1.0)
    config.train.update(validations=10, validation_examples=1024)
    config.predict.update(steps=5, draws=8, batch_size=2)
    if preset == "smoke":
        config.observe.crop = 4
        config.prior.width = 8
        config.network.update(width=8, step_width=8, states=2, taps=2)
        config.train.update(steps=90, learning_rate=2e-2)
        config.train.update(warmup_steps=10, validations=3, validation_examples=64)
        config.predict.update(steps=3, draws=2, batch_size=32)
    return config
