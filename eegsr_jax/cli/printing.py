"""Tables on the terminal."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

_FEATURES = dict(
    eeg_fid=".3g", eeg_fid_floor=".3g", band_power_error_db=".2f", coherence_error=".3f"
)


def print_table(rows: Sequence[Sequence[Any]]) -> None:
    texts = [["" if value is None else str(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_leaderboard(rows: Sequence[Mapping[str, Any]]) -> None:
    for (title, _), own in itertools.groupby(rows, lambda r: (_title(r), r["protocol_id"])):
        board = list(own)
        print(f"\n{title}")
        header = ("rank", "method", "nmse", "95 % interval", "pcc", "snr_db", "group", "")
        print_table([header, *map(_line, board)])
        if board[0]["caution"]:
            print(f"Caution: {board[0]['caution']}.")
        if judged := [row for row in board if _FEATURES.keys() & row.keys()]:
            print()
            print_table(
                [
                    ("method", *_FEATURES, "level_windows", "level_draws"),
                    *map(_feature_line, judged),
                ]
            )


def _feature_line(row: Mapping[str, Any]) -> list[Any]:
    scores = (format(row[name], form) if name in row else "" for name, form in _FEATURES.items())
    return [row["method"], *scores, row["level_windows"] or "all", row["level_draws"]]


def _title(row: Mapping[str, Any]) -> str:
    data = row["dataset"] + (" (SIMULATED EEG)" if row["simulated"] else "")
    split = (
        f"fitted on {row['train_dataset']}"
        if row["split"] == "transfer"
        else f"{row['split']} split"
    )
    terms = "; ".join(filter(None, [row["protocol"], row["lacking"]]))
    return f"{data}, {split}, scale {row['scale']}, {row['preset']} preset\n{terms}"


def _line(row: Mapping[str, Any]) -> list[Any]:
    def shown(name: str, digits: int) -> str:
        return "" if row.get(name) is None else f"{row[name]:.{digits}f}"

    marks = dict(
        substitute="substitute layout", approximation="approximation", outside="outside submission"
    )
    notes = [text for name, text in marks.items() if row.get(name)]
    if row["draws"]:
        notes.append(f"mean of {row['draws']} draws of {row['sampler_steps']} steps")
    interval = f"{shown('nmse_low', 3)} to {shown('nmse_high', 3)}" if row.get("nmse_low") else ""
    scores = shown("nmse", 4), interval, shown("pcc", 3), shown("snr_db", 2)
    return [
        row["rank"] or "-",
        row["method"],
        *scores,
        row["rank_group"],
        "; ".join([*notes, *row["row_notes"]]),
    ]
