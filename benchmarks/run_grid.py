"""Run every method x dataset x scale x case and write leaderboards; the same as `eegsr grid`."""

import sys

from eegsr_jax.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "grid")
    sys.exit(main())
