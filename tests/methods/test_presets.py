from pathlib import Path

import pytest

from eegsr_jax import config, registry
from eegsr_jax.config.methods import (
    check_method,
    outside_config,
    search_space,
    sources,
    upgrade_config,
)
from eegsr_jax.core import LinearMethod
from tests.commands import table


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (lambda preset: dict(smoke=1, small=2, paper=4)[preset], 2),
        (lambda preset: dict(smoke=1, small=2).get(preset, 4), 2),
        (lambda preset: dict(paper=4, small=2).get(preset, 1), 2),
        (lambda preset: dict(smoke=1, small=2, medium=3, paper=4)[preset], 3),
    ],
)
def test_an_outside_method_without_a_medium_preset_gets_its_small_one(steps, expected):
    assert outside_config(lambda preset: dict(steps=steps(preset)), "medium").steps == expected


@pytest.mark.parametrize("preset", config.PRESETS)
def test_upgrading_leaves_a_current_config_as_it_is(preset):
    for name in registry.method_names():
        current = config.to_plain(registry.method_config(name, preset))
        assert upgrade_config(current) == current


def test_upgrading_turns_off_what_the_trainer_lacked_in_every_stage():
    stored = config.to_plain(registry.method_config("rdpi", "paper"))
    del stored["train"]["ema"], stored["initial"]["train"]["clip_norm"]
    upgraded = upgrade_config(stored)
    assert upgraded["train"]["ema"] == upgraded["initial"]["train"]["clip_norm"] == 0


@pytest.mark.parametrize("name", registry.method_names())
def test_every_network_gets_three_trials_around_its_own_rate(name):
    config = registry.method_config(name, "small")
    space = search_space(config)
    if isinstance(registry.build(config), LinearMethod):
        assert space == {}
        return
    ((key, rates),) = space.items()
    tried = [registry.method_config(name, "small", [f"{key}={rate}"]) for rate in rates]
    low, middle, high = (one.train.learning_rate for one in tried)
    assert low < middle == config.train.learning_rate < high


def test_each_searched_network_had_the_same_trials_and_has_its_winner():
    folder = Path(__file__).parents[2] / "results/learning-rates"
    searches = {path.stem: table(path) for path in folder.glob("*.csv")}
    assert len(searches) == 14
    for name, trials in searches.items():
        train = registry.method_config(name, "small").train
        assert [float(trial["learning_rate"]) for trial in trials] == [1e-3, 3e-3, 1e-2]
        best = min(trials, key=lambda trial: float(trial["validation_nmse"]))
        assert (train.learning_rate, train.steps) == (
            float(best["learning_rate"]),
            int(best["steps"]),
        ), name


@pytest.mark.parametrize("name", ["ddpm_eeg", "rdpi", "sadi", "sasdim", "stad"])
def test_the_linear_map_is_off_at_paper_and_was_on_in_every_released_fit(name):
    used = [registry.method_config(name, preset).linear_map for preset in config.PRESETS]
    assert used == [preset != "paper" for preset in config.PRESETS]
    assert "linear map" in " ".join(set(sources(name).reduced) - set(sources(name).departures))
    released = config.to_plain(registry.method_config(name, "paper"))
    del released["linear_map"]
    assert upgrade_config(released)["linear_map"] is True


@pytest.mark.parametrize("name", registry.method_names())
def test_every_approximation_names_its_source_and_departures(name):
    own = sources(name)
    if registry.method_config(name, "paper").approximation:
        assert own.citation
        assert own.departures
        assert own.reduced


@pytest.mark.parametrize("name", registry.method_names())
def test_the_papers_models_see_a_second_at_medium(name):
    medium = registry.method_config(name, "medium")
    if name.partition("_")[0] in ("estformer", "mae", "srgdiff", "tgsd", "zuna"):
        assert medium.observe.crop >= 160
    check_method(name, medium)
    registry.build(medium)


@pytest.mark.parametrize("preset", ["small", "paper"])
def test_no_sampler_wins_by_averaging_more_draws_than_its_rivals(preset):
    rivals = "srgdiff", "tgsd", "zuna", "stad", "ddpm_eeg", "sasdim", "sadi", "rdpi"
    assert len({registry.method_config(name, preset).predict.draws for name in rivals}) == 1
