"""Sizes past which a recording is refused before any sample is read."""

from eegsr_jax.errors import EegsrError

CHANNELS = 1024
VALUES_PER_SECOND = 5_120_000  # 256 channels at 20 kHz. Ten seconds are in memory at once.
VALUES = 10**11  # Over two weeks of 256 channels at 256 Hz.
VALUES_IN_MEMORY = 2 * 10**9  # 16 GB.


def check_channels(count: int) -> None:
    if count > CHANNELS:
        raise EegsrError(
            f"That makes {count:,} EEG channels, and the limit is {CHANNELS:,}. Add fewer, or "
            "leave some out with --exclude."
        )


def check_size(channels: int, samples: int, sfreq: float, *, in_memory: bool) -> None:
    if channels * min(sfreq, samples) > VALUES_PER_SECOND:
        raise EegsrError(
            f"{channels:,} channels at {sfreq:g} Hz are over the limit of {VALUES_PER_SECOND:,} "
            "values a second. Check the rate, or resample the recording."
        )
    if channels * samples > (limit := VALUES_IN_MEMORY if in_memory else VALUES):
        streams = " `eegsr reconstruct` streams longer continuous files." if in_memory else ""
        raise EegsrError(
            f"{channels:,} channels of {samples:,} samples are over the limit of {limit:,} values. "
            f"Split the recording.{streams}"
        )
