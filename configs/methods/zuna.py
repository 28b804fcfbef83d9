"""ZUNA (arXiv 2602.18478). "Code" marks what only the released code and its configs state."""

from ml_collections import ConfigDict

from eegsr_jax.config import Sources, at_preset, method_defaults, train_defaults

SOURCES = Sources(
    citation="Zyphra, 2026",
    paper="https://arxiv.org/abs/2602.18478",
    code="https://github.com/Zyphra/zuna",
    departures=(
        "Where the paper's network and the released one differ, this is the released one.",
        "It is trained on the benchmark's data at its own rate, not on the authors' corpus.",
        "Reference and scale come from visible channels alone, and those are never redrawn.",
        "Flow time is drawn per sample, and the MMD sees at most 1024 tokens of a pack.",
        "The estimate is the mean of several draws.",
    ),
    reduced=(
        "The network is smaller, and sees shorter crops.",
        "The gain is 1, the rotary base is smaller, and the latent is at least as wide as a token.",
        "More channels are dropped, and the loss weighs the dropped ones more.",
        "The first weights make a local average.",
        "The sampler takes fewer steps, so the draws spread too little.",
    ),
)


# What each preset overrides. All are project choices.
REDUCED = dict(
    network=dict(heads=2, decoder_depth=1, rope_base=100.0),
    scaling=dict(gain=1.0, clip=0.0),
    flow=dict(noise_std=0.5, adaptive_floor=1.0, kept_weight=0.1, mmd_tokens=16),
    local_start=True,
    train=dict(weight_decay=0.0, final_rate_ratio=0.02, clip_norm=1.0, precision="float32"),
)
MEDIUM = dict(
    observe=dict(crop=160),
    network=dict(
        width=96, encoder_depth=2, head_width=32, mlp_width=96, latent_width=48, time_width=16
    ),
    dropout=dict(probability=1.0, heavy_share=0.8, even_share=0.5),
    train=dict(
        steps=40_000,
        batch_size=2,
        short_crop=64,  # On crops of one token, attention forgets to keep to its own time.
        short_share=0.85,
        flips=True,
        learning_rate=2e-3,
        warmup_steps=200,
        weight_decay=0.1,
        ema=0.999,
        validations=10,
        validation_examples=256,
    ),
    predict=dict(steps=4, draws=8, batch_size=2),
)
SMALL = dict(
    observe=dict(crop=16),
    network=dict(
        token_samples=16,
        width=48,
        encoder_depth=2,
        head_width=32,
        mlp_width=64,
        latent_width=24,
        time_width=16,
    ),
    dropout=dict(probability=1.0, heavy_share=0.8),
    train=dict(
        steps=9000,
        batch_size=8,
        learning_rate=1e-3,
        warmup_steps=50,
        validations=10,
        validation_examples=512,
    ),
    predict=dict(steps=4, draws=8, batch_size=2),
)
SMOKE = dict(
    observe=dict(crop=8),
    network=dict(
        token_samples=4,
        width=16,
        encoder_depth=1,
        head_width=16,
        mlp_width=16,
        latent_width=8,
        time_width=8,
    ),
    train=dict(
        steps=150,
        batch_size=8,
        group_size=2,
        learning_rate=1e-2,
        warmup_steps=5,
        validations=3,
        validation_examples=32,
    ),
    predict=dict(steps=3, draws=2, batch_size=16),
)


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.zuna.method:build", "ZUNA: a flow autoencoder for any positions"
    )
    config.approximation = (
        "Fitted on the benchmark's data at its own rate, and scaled by visible channels alone."
    )
    config.network = dict(
        token_samples=32,  # Sec. III-B, as are the next three.
        bins=50,
        encoder_depth=16,
        decoder_depth=16,
        width=1024,  # Code, as are the next six.
        heads=8,
        head_width=64,
        mlp_width=2816,
        latent_width=32,
        time_width=64,
        rope_base=10_000.0,
        extra_norms=False,
        learned_dropout=False,
        concatenated_positions=False,
    )
    config.observe.update(reference="visible", crop=1280)  # Sec. II-A, on visible channels only.
    # Secs. II-A and III-C: one scale for all channels, which keep their means. The code clips.
    config.scaling = dict(standardise="none", gain=0.1, clip=1.0, restore_mean=True)
    config.flow = dict(
        noise_std=0.1,  # Sec. III-C, as are the next three.
        adaptive_weights=True,
        kept_weight=1.0,
        noised_signal=True,
        adaptive_floor=1e-5,  # Code.
        mmd_weight=1e-4,  # Not stated; a project choice, as is the next.
        mmd_tokens=1024,
    )
    config.dropout = dict(probability=0.9, heavy_share=0.2, even_share=0.0)  # Sec. III-C.
    config.local_start = False
    # Sec. III-C, whose batch is "about 1150" samples.
    config.train = train_defaults(steps=150_000, batch_size=1152, learning_rate=1e-4, beta2=0.95)
    config.train.final_rate_ratio = 0.01
    config.train.update(weight_decay=0.1, warmup_steps=2000, clip_norm=200.0)  # Code.
    config.train.precision = "bfloat16"  # Code.
    config.train.update(validations=100, validation_examples=1152)  # Project choices.
    config.predict.update(steps=50, draws=8, batch_size=1)  # The steps are the code's.
    config.predict.sampler = "standard"
    return at_preset(config, preset, REDUCED, medium=MEDIUM, small=SMALL, smoke=SMOKE)
