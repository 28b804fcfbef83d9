"""`eegsr export`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from eegsr_jax.cli.options import add_cell_options, cache_of, cell_grid

if TYPE_CHECKING:
    from eegsr_jax.bench.grid import Grid
    from eegsr_jax.bench.trials import Trial


def add_trial_options(parser: argparse.ArgumentParser) -> None:
    add_cell_options(parser)
    parser.add_argument("--train-on", metavar="NAME", help="transfer: train on this dataset")


def chosen_trial(arguments: argparse.Namespace) -> tuple["Trial", "Grid"]:
    from eegsr_jax.bench.trials import make_trials

    grid = cell_grid(arguments, methods=["spline"], train_on=arguments.train_on)
    return make_trials(grid, cache_of(arguments), download=arguments.download)[0], grid


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--out", type=Path, required=True, metavar="FILE.npz")
    add_trial_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from eegsr_jax.bench.submissions import export

    trial, _ = chosen_trial(arguments)
    export(trial, arguments.out)
    print(f"Wrote {arguments.out}, with {trial.facts['windows']} test windows.")
    return 0
