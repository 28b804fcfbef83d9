"""The tables of a board."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from eegsr_jax.bench import comparisons, details
from eegsr_jax.bench.leaderboard import Board, grouped
from eegsr_jax.evaluation.breakdown import ALL_BANDS
from eegsr_jax.report.listing import Listing, Value, number, with_interval
from eegsr_jax.report.plots import short
from eegsr_jax.report.studies import parent_of

_MARKS = dict(approximation="approximation", outside="outside submission")
_RATIOS = (
    "A ratio is the geometric mean over subjects of one method's NMSE over the other's, with a "
    "paired 95 % bootstrap interval. The p values are Holm-corrected over all pairs of the board."
)
_CLASSIFIERS = dict(mlp="ESTformer's MLP", forest="random forest")


def time_column(board: Board, work: str) -> tuple[str, str]:
    """The key and unit of a time. Processor time does not depend on the load of a shared CPU."""
    timed = [row for row in board.rows if f"{work}_seconds" in row]
    on_cpu = all(cell["device"] == "cpu" for row in timed for cell in row["cells"])
    if on_cpu and all(f"{work}_cpu_seconds" in row for row in timed):
        return f"{work}_cpu_seconds", "CPU s"
    return f"{work}_seconds", "s"


def per_window(row: dict[str, Any], key: str) -> float | None:
    return row[key] / row["windows"] if key in row else None


def _rounded(value: float | None) -> Value:
    return Value("") if value is None else Value(short(value), value)


def ranking(board: Board) -> Listing:
    (fit, fit_unit), (predict, predict_unit) = (time_column(board, w) for w in ("fit", "predict"))
    header = (
        *("Method", "Rank", "Group", "NMSE (95 % interval)", "Per subject", "PCC", "SNR, dB"),
        *("MAE, µV", "Parameters", "Training FLOPs", f"Training, {fit_unit}"),
        *(f"Prediction, {predict_unit} per window", "Draws", "Still falling", "Notes"),
    )
    rows = [
        [
            *(row["method"], number(row["rank"], "d"), row["rank_group"] or ""),
            *(with_interval(row, "nmse"), number(row.get("subject_nmse")), number(row.get("pcc"))),
            *(number(row.get("snr_db"), ".2f"), number(row.get("mae_uv"), ".1f")),
            *(_rounded(row.get(name)) for name in ("parameters", "train_flops", fit)),
            _rounded(per_window(row, predict)),
            number(row["draws"] or None, "d"),
            {True: "yes", False: "no", None: ""}[row.get("still_falling")],
            "; ".join([*(text for key, text in _MARKS.items() if row[key]), *row["row_notes"]]),
        ]
        for row in board.rows
    ]
    first = board.rows[0]
    note = (
        f"Test subjects: {first.get('subjects', 0)}; cases: {first.get('cases', 'none')}; seeds: "
        f"{first.get('seeds', 'none')}. Ranks follow the pooled NMSE of the hidden channels; "
        "lower is better. Per subject is its geometric mean over people, which loud recordings "
        "do not dominate. "
        "Methods that share a letter cannot be told apart by a Holm-corrected paired t "
        "test over subjects. Still falling: the last quarter of training lowered the validation "
        "error by over 1 %."
    )
    return Listing("Leaderboard", note, header, rows)


def _p(value: float) -> Value:
    return Value("< 0.001" if value < 0.001 else f"{value:.3f}", value)


def _pairs(title: str, note: str, pairs: list[dict[str, Any]], other: str) -> Iterator[Listing]:
    header = (
        "Method",
        other,
        "Ratio",
        "Ratio of pooled NMSE",
        "p, t test",
        "p, Wilcoxon",
        "Different",
    )
    rows = [
        [
            *(pair["method"], pair["other"]),
            *(with_interval(pair, name) for name in ("ratio", "pooled_ratio")),
            *(
                _p(pair["p_t_holm"]),
                _p(pair["p_wilcoxon_holm"]),
                "yes" if pair["different"] else "no",
            ),
        ]
        for pair in pairs
    ]
    if rows:
        yield Listing(title, f"{_RATIOS} {note}".strip(), header, rows)


def all_pairs(board: Board) -> Iterator[Listing]:
    return _pairs("Every pair", "", board.pairs, "Against")


def ablation_pairs(board: Board) -> list[dict[str, Any]]:
    rows = sorted(board.ranked, key=lambda row: row["method"])
    return [p for r in rows if (p := comparisons.against(board.pairs, r["method"], parent_of(r)))]


def ablations(board: Board) -> Iterator[Listing]:
    note = "Above 1, the change hurts. The tests leave out the luck of training."
    return _pairs("Ablations", note, ablation_pairs(board), "Changed from")


def seeds(board: Board) -> Iterator[Listing]:
    cells = {
        row["method"]: [*row["cells"], *row["repeats"]] for row in board.ranked if row["repeats"]
    }
    by_seed = {
        method: {
            own[0]["seed"]: fmean(c["scores"]["nmse"] for c in own)
            for own in grouped(found, ["seed"])
        }
        for method, found in cells.items()
    }
    numbers = sorted({seed for own in by_seed.values() for seed in own})
    rows = sorted((r for r in board.ranked if r["repeats"]), key=lambda row: row["nmse_all_seeds"])
    whole = {
        r["method"]: cells[r["method"]] for r in rows if len(by_seed[r["method"]]) == len(numbers)
    }
    letters = comparisons.groups(comparisons.compare(whole))
    lines = [
        [
            *(row["method"], letters.get(row["method"], "")),
            *(number(row["nmse_all_seeds"]), number(row["nmse_seed_std"])),
            *(number(by_seed[row["method"]].get(seed)) for seed in numbers),
        ]
        for row in rows
    ]
    header = "Method", "Group", "Mean NMSE", "Standard deviation", *(f"Seed {n}" for n in numbers)
    note = (
        "A seed draws the split as well as the fit, so compare methods within a column. These "
        "groups rest on all the seeds."
    )
    if lines:
        yield Listing("Repeated runs", note, header, lines)


def uncertainty(board: Board) -> Iterator[Listing]:
    header = (
        *("Method", "Draws", "Sampler steps", "NMSE", "NMSE of one draw", "CRPS, µV"),
        *("In the 50 % interval", "In the 95 % interval"),
    )
    rows = [
        [
            *(row["method"], number(row["draws"], "d"), number(row["sampler_steps"], "d")),
            *(number(row["nmse"]), number(row["nmse_one_draw"]), number(row.get("crps_uv"), ".2f")),
            *(number(row.get(f"coverage_{level}"), ".0%") for level in (50, 95)),
        ]
        for row in board.rows
        if "nmse_one_draw" in row
    ]
    note = "A calibrated draw has twice the error of the best estimate. For CRPS, lower is better."
    if rows:
        yield Listing("Generative methods", note, header, rows)


def bands(board: Board) -> Iterator[Listing]:
    found = {row["method"]: details.averaged(row["cells"], "signal", "bands") for row in board.rows}
    names = [name for name in ALL_BANDS if any(name in own for own in found.values())]
    spans = {
        n: f"{lo}–{hi} Hz" if hi < 1e9 else f"from {lo} Hz" for n, (lo, hi) in ALL_BANDS.items()
    }
    rows = [
        [method, *(number(own.get(name, {}).get("nmse")) for name in names)]
        for method, own in found.items()
        if own
    ]
    note = "Each band's error over its own power. The table of bands adds SNR, PCC and MAE."
    if rows:
        yield Listing("NMSE per band", note, ["Method", *(f"{n}, {spans[n]}" for n in names)], rows)


def _level_terms(windows: int, draws: int) -> str:
    cap = f"At most {windows} windows per subject and split. " if windows else ""
    given = {0: "its usual estimate", 1: "one draw"}.get(draws, f"the mean of {draws} draws")
    return f"{cap}A generative method gives {given}."


def features(board: Board) -> Iterator[Listing]:
    header = "Method", "EEG-FID", "Real against real", "Band-power error, dB", "Coherence error"
    judged = [row for row in board.ranked if "level_draws" in row]
    for group in grouped(judged, ["level_windows", "level_draws"]):
        rows = [
            [
                *(row["method"], _rounded(row.get("eeg_fid")), _rounded(row.get("eeg_fid_floor"))),
                *(
                    number(row.get("band_power_error_db"), ".2f"),
                    number(row.get("coherence_error")),
                ),
            ]
            for row in group
        ]
        level = group[0]["cells"][0]["features"]
        notes = [
            "Lower is better.",
            _level_terms(group[0]["level_windows"], group[0]["level_draws"]),
        ]
        if net := level.get("eegnet"):
            notes.append(
                f"EEG-FID compares {net['segments']} segments in {net['features']} features of an "
                f"EEGNet that learned the training windows' {net['task']} "
                f"({net['training_accuracy']:.0%} right). A figure near that of two real halves "
                "cannot be told from sampling noise."
            )
            if net["segments"] < 5 * net["features"]:
                notes.append("These are too few segments for a stable figure.")
        notes += [f"Left out: {reason}" for reason in level["skipped"].values()]
        yield Listing("Features", " ".join(notes), header, rows)


def downstream(board: Board) -> Iterator[Listing]:
    found = list(details.downstream_rows(board))
    for group in grouped(found, ["task", "classifier", "feature", "level_windows", "level_draws"]):
        first = group[0]
        single = [band for band in dict.fromkeys(row["band"] for row in group) if band != "all"]
        at = {(row["method"], row["band"]): row for row in group}
        whole = {method: row for (method, band), row in at.items() if band == "all"}
        rows = [
            [
                method,
                with_interval(row, "accuracy", ".1f", 100),
                with_interval(row, "gain", "+.1f", 100),
                *(number(100 * at[method, band]["accuracy"], ".1f") for band in single),
            ]
            for method, row in whole.items()
        ]
        note = (
            f"Accuracy in % on {first['epochs']} test epochs of {first['classes']} classes, with "
            f"95 % bootstrap intervals over {first['subjects']} subjects. Each input has its own "
            "classifier. Chance always names the commonest test class. "
            + _level_terms(first["level_windows"], first["level_draws"])
        )
        if (whole["full cap"]["accuracy_low"] or 0) <= whole["chance"]["accuracy"]:
            note = (
                f"Even the full cap does not beat chance, so this task cannot rank methods. {note}"
            )
        judge = f"{_CLASSIFIERS[first['classifier']]} on {first['feature'].upper()}"
        title = f"Downstream: {first['task']}, {judge}"
        header = "Input", "All bands", "Gain over visible only", *single
        yield Listing(title, note, header, rows, controls=len(details.CONTROLS))


def skipped_tasks(board: Board) -> list[str]:
    cells = (cell for row in board.rows for cell in row["cells"])
    reasons = (
        item for cell in cells for item in cell.get("downstream", {}).get("skipped", {}).items()
    )
    return [f"The task {task} was left out. {reason}" for task, reason in dict.fromkeys(reasons)]


def exported(board: Board) -> Iterator[Listing]:
    yield ranking(board)
    for part in (seeds, ablations, uncertainty, bands, features, downstream):
        yield from part(board)
