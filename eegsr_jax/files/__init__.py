"""A user's recording as a whole: read with all that it holds, and written back in any format."""

from eegsr_jax.files.paths import (
    check_apart,
    default_suffix,
    find_recordings,
    input_files,
    output_files,
)
from eegsr_jax.files.reading import Opened, read_recording
from eegsr_jax.files.writing import check_output, write_recording

__all__ = [
    "Opened",
    "check_apart",
    "check_output",
    "default_suffix",
    "find_recordings",
    "input_files",
    "output_files",
    "read_recording",
    "write_recording",
]
