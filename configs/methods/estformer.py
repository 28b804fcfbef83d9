"""ESTformer (Li et al., 2025)."""

from ml_collections import ConfigDict

from eegsr_jax.config import Sources, at_preset, method_defaults, train_defaults

SOURCES = Sources(
    citation="Li et al., 2025",
    paper="https://arxiv.org/abs/2312.10052",
    departures=(
        "The wiring follows the text: 25.3M parameters on MM/I, against the paper's 33.7M.",
        "Dense residuals are taken to mean that each level reads the mean of those before it.",
        "Dropout acts on the MLPs' hidden layers alone, and training stops on validation NMSE.",
    ),
    reduced=(
        "Crops last 1 s at medium and 32 samples below, and the time embedding is wider.",
        "The first weights pass the signal through, and TRM corrects its input.",
        "The two losses are means, not sums, which is nearer the balance that they tend to.",
        "The optimiser is faster, and there is less dropout or none.",
    ),
)


# What each preset overrides. All are project choices.
REDUCED = dict(
    network=dict(dropout=0.0, identity_start=True, mlp_ratio=2, trm_skip=True),
    summed_loss=False,
    train=dict(weight_decay=0.05, final_rate_ratio=0.02, clip_norm=1.0, patience=0),
    predict=dict(overlap=0.5),
)
MEDIUM = dict(
    observe=dict(crop=160),
    network=dict(time_ratio=1.0, dropout=0.1),
    train=dict(
        steps=30_000,
        batch_size=8,
        learning_rate=2e-3,
        warmup_steps=200,
        weight_decay=0.2,
        ema=0.999,
        validations=15,
        validation_examples=1024,
    ),
    predict=dict(batch_size=32),
)
SMALL = dict(
    observe=dict(crop=32),
    network=dict(time_ratio=0.94),
    train=dict(
        steps=5600,
        batch_size=32,
        learning_rate=1e-3,
        warmup_steps=100,
        validations=10,
        validation_examples=2048,
    ),
    predict=dict(batch_size=128),
)
SMOKE = dict(
    observe=dict(crop=32),
    network=dict(time_ratio=0.4),
    train=dict(
        steps=60,
        batch_size=16,
        learning_rate=1e-2,
        warmup_steps=5,
        validations=3,
        validation_examples=32,
    ),
    predict=dict(batch_size=128),
)


def get_config(preset: str) -> ConfigDict:
    config = method_defaults(
        "eegsr_jax.methods.estformer:build", "ESTformer: space- and time-wise attention"
    )
    config.approximation = (
        "Wired from the paper's text, without its figure: 25.3M parameters against its 33.7M."
    )
    config.network = dict(
        time_ratio=0.6,  # Table I, default row, as are the next four.
        space_ratio=0.75,
        sim_depth=1,
        trm_depth=1,
        mlp_ratio=4,
        dropout=0.5,  # Sec. IV-C.
        identity_start=False,
        time_attention=True,
        electrode_positions=True,
        dense_residuals=True,
        trm_skip=False,
        bridge=False,
    )
    config.summed_loss = True  # Eq. 15.
    # Sec. IV-C, but for the length and the stopping rule, which the paper does not state.
    config.train = train_defaults(learning_rate=5e-5, batch_size=36, beta2=0.95, weight_decay=0.5)
    config.train.update(steps=50_000, validations=100, patience=10, validation_examples=1024)
    config.predict.batch_size = 8
    return at_preset(config, preset, REDUCED, medium=MEDIUM, small=SMALL, smoke=SMOKE)
