from ml_collections import ConfigDict

from eegsr_jax.config import grid_defaults


def get_config() -> ConfigDict:
    """The seeds are the five folds. A dropout of 7 % hides 4 channels of 64."""
    return grid_defaults(
        "The closed forms and adaptive on every mmi subject, held out: cases, dropout and headsets",
        methods=["adaptive", "ridge", "spline_tuned", "spline", "neighbours", "min_norm"],
        datasets=["mmi"],
        scales=[2, 4, 8],
        cases=[1, 2, 3, 4],
        dropouts=[7, 20, 50, 75, 90],
        headsets=["all"],
        seeds=[0, 1, 2, 3, 4],
        excerpt_s=0.0,  # Keeps the 660 records small.
    )
