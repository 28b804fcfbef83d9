from ml_collections import ConfigDict

from eegsr_jax.config import grid_defaults


def get_config() -> ConfigDict:
    """One fold, and few test windows, so that the samplers finish on a CPU."""
    return grid_defaults(
        "Every method on held-out mmi subjects, on the six published layouts",
        methods=["all"],
        datasets=["mmi"],
        scales=[2, 4, 8],
        cases=[1, 2],
        max_test_windows=3,
    )
