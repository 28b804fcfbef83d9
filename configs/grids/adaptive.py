from ml_collections import ConfigDict

from eegsr_jax.config import grid_defaults


def get_config() -> ConfigDict:
    """The seeds are the five folds. A dropout of 7 % hides 4 channels of 64."""
    return grid_defaults(
        "adaptive beside the closed forms on the six published mmi layouts, all subjects held out",
        methods=["adaptive", "ridge", "spline_tuned", "spline"],
        datasets=["mmi"],
        scales=[2, 4, 8],
        cases=[1, 2],
        dropouts=[7],
        seeds=[0, 1, 2, 3, 4],
    )
