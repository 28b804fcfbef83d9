import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tensorboardX.proto.event_pb2 import Event

from eegsr_jax import config, store
from eegsr_jax.errors import Diverged, EegsrError
from eegsr_jax.inference import Reconstructor
from eegsr_jax.nn import kernels
from eegsr_jax.runtime import devices
from eegsr_jax.training import trainer
from eegsr_jax.training.examples import Examples, phases
from eegsr_jax.training.feeds import feed_shape, local_feed
from eegsr_jax.training.fitting import run_job
from eegsr_jax.training.flops import count_flops
from eegsr_jax.training.stepper import Stepper
from tests import toy

pytestmark = pytest.mark.usefixtures("mixer")


def fitted(cache, *overrides, **run):
    settings = config.run_defaults()
    settings.update(run)
    fit, (report,) = run_job(toy.job("mixer", overrides), cache, settings)
    return fit.params["mixer"]["params"]["mixing"], report


def test_training_reaches_the_best_filter_and_reports_the_pooled_nmse(tmp_path):
    job = toy.job(
        "mixer", ["train.steps=400", "train.final_rate_ratio=0", "train.validation_examples=999"]
    )
    fit, (report,) = run_job(job, tmp_path)
    x_NxCxT, visible_C = job.validation[0].stored_MxCxT, job.task.visible_C
    error = toy.nmse(Reconstructor(fit)(x_NxCxT, visible_C).mean_NxCxT, x_NxCxT, ~visible_C)
    assert report["best_score"] == pytest.approx(error, rel=1e-4)
    best_NxCxT = toy.posterior_mean(x_NxCxT, job.task.montage, visible_C)
    assert error < 1.05 * toy.nmse(best_NxCxT, x_NxCxT, ~visible_C)


def test_early_stopping_keeps_the_best_variables(tmp_path, monkeypatch):
    at_step_20, _ = fitted(tmp_path, "train.steps=20", "train.validations=1")
    scores = iter([0.5, 0.3, 0.4, 0.6, 0.1])
    monkeypatch.setattr(trainer.Trainer, "_validation_score", lambda *_: next(scores))
    kept, report = fitted(tmp_path, "train.steps=100", "train.validations=10", "train.patience=2")
    assert (report["step"], report["best_step"]) == (40, 20)
    np.testing.assert_allclose(kept, at_step_20, atol=1e-6)


@pytest.mark.parametrize("run", [dict(accumulate=5), dict(remat=True)], ids=str)
def test_memory_settings_leave_the_result_alone(tmp_path, run):
    np.testing.assert_allclose(
        fitted(tmp_path / "a", **run)[0], fitted(tmp_path / "b")[0], atol=1e-5
    )


@given(st.integers(1, 2000), st.integers(1, 200), st.integers(1, 64))
def test_a_feed_holds_every_group_and_no_step_of_padding_alone(groups, accumulate, device_count):
    parts, width = feed_shape(groups, accumulate, device_count)
    assert parts <= accumulate
    assert width % device_count == 0
    assert (parts - 1) * width < groups <= parts * width


@pytest.mark.slow
def test_accumulation_is_the_least_that_fits_the_memory(monkeypatch):
    job = toy.job("estformer", ["network.trm_depth=0", "train.batch_size=96"])
    (stage,), source = job.method.stages, Examples(job.train, job.task, "recorded", 0)

    def compiled():
        recipe = stage.make(stage.config, job.task)
        stepper = Stepper(recipe, job.config.train, config.run_defaults(), {}, source)
        stepper.compile(stepper.engine.first_state(0))
        return stepper

    roomy = compiled()
    assert roomy.shapes == [(1, 96)]
    # 85 % of it holds the step's arguments, three queued batches and 60 % of the scratch.
    step = roomy.engine.compiled("update", None, next(roomy.feeds(0)))
    limit = (step.held_bytes + 3 * 96 * 16 * 32 * 4 + 0.6 * step.scratch_bytes) / 0.85
    monkeypatch.setattr(devices, "memory_limit", lambda: limit)
    tight = compiled()
    assert 1 < tight.shapes[0][0] < 5
    assert tight.memory_bytes < roomy.memory_bytes


def test_exhausted_memory_is_named_with_its_mend(tmp_path, monkeypatch):
    tried = []

    def refuse(lowered, *_):
        tried.append(max(jax.tree.leaves(lowered.in_avals), key=lambda leaf: leaf.ndim).shape[:2])
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Ran out of memory in hbm")

    config_of_cpu = kernels.compiler_options(brief=True)
    monkeypatch.setattr(kernels, "compiler_options", lambda **_: config_of_cpu)
    monkeypatch.setattr(jax.stages.Lowered, "compile", refuse)
    with pytest.raises(EegsrError, match=r"does not fit the device's memory.*run\.remat"):
        fitted(tmp_path)
    assert tried == [(1, 12), (4, 3), (12, 1)]


def test_bfloat16_computes_coarsely_and_keeps_float32_weights(tmp_path):
    (coarse, report), (_, exact) = fitted(tmp_path, "train.precision=bfloat16"), fitted(tmp_path)
    assert coarse.dtype == np.float32
    assert 0 < abs(report["best_score"] - exact["best_score"]) < 0.02


def test_short_crops_come_first_in_batches_of_as_many_samples(tmp_path, monkeypatch):
    seen, drawn = {}, Examples.drawn

    def spy(self, step, count):
        seen[step] = count, self.task.n_samples
        return drawn(self, step, count)

    monkeypatch.setattr(Examples, "drawn", spy)
    _, report = fitted(tmp_path, "train.short_crop=4", "train.short_share=0.75")
    assert [seen[step] for step in range(40)] == [(48, 4)] * 30 + [(12, 16)] * 10
    assert report["best_score"] == pytest.approx(fitted(tmp_path)[1]["best_score"], rel=0.1)


@pytest.mark.parametrize(("power_weight", "share"), [(0, 1 / 2), (0.5, 3 / 4), (1, 9 / 10)])
def test_crops_are_drawn_by_their_power(power_weight, share):
    task = toy.job("mixer").task
    x_NxCxT = toy.gaussian_windows(1, 64, 0).stored_MxCxT * np.array([1, 3])[:, None, None]
    source = Examples((toy.as_windows(x_NxCxT, task.montage),), task, "recorded", 0)
    _, examples = replace(source, power_weight=power_weight).drawn(0, 4000)
    assert np.mean([example.window for example in examples]) == pytest.approx(share, abs=0.02)
    assert {example.start for example in examples} == set(range(49))


def test_flips_negate_and_mirror_training_crops_independently():
    job = toy.job("mixer", ["train.flips=true"])
    plain = Examples(job.train, job.task, "recorded", 0)
    (phase,) = phases(plain, job.config.train)
    windows, examples = plain.drawn(0, 1000)
    before, after = plain.crops(windows, examples), phase.examples.crops(windows, examples)
    negated_B = (after.x_BxCxT == -before.x_BxCxT).all(axis=(1, 2))
    mirrored_B = (after.xyz_BxCx3 == before.xyz_BxCx3 * [-1, 1, 1]).all(axis=(1, 2))
    np.testing.assert_array_equal(after.x_BxCxT[~negated_B], before.x_BxCxT[~negated_B])
    np.testing.assert_array_equal(after.xyz_BxCx3[~mirrored_B], before.xyz_BxCx3[~mirrored_B])
    np.testing.assert_array_equal(after.visible_BxC, before.visible_BxC)
    shares = np.bincount(2 * negated_B + mirrored_B, minlength=4) / len(examples)
    np.testing.assert_allclose(shares, 0.25, atol=0.05)


@pytest.mark.parametrize("size", [16, 5])
def test_a_stage_starts_from_the_given_arrays_that_fit(tmp_path, size):
    job = toy.job("mixer", ["train.steps=1", "train.learning_rate=1e-9"])
    (stage,), source = job.method.stages, Examples(job.train, job.task, "recorded", 0)
    recipe, initial = stage.make(stage.config, job.task), dict(params=dict(mixing=np.eye(size)))
    variables, progress = trainer.Trainer(
        recipe, job.config.train, config.run_defaults(), {}, source, source, initial
    ).fit(tmp_path / "checkpoints", tmp_path / "log", "mixer")
    assert progress.unmatched == ([] if size == 16 else ["params/mixing"])
    assert np.allclose(variables["params"]["mixing"], np.eye(16), atol=1e-6) == (size == 16)


def test_divergence_is_named_and_leaves_no_fit(tmp_path):
    with pytest.raises(Diverged, match="learning rate"):
        fitted(tmp_path, "train.learning_rate=1e30")
    assert not store.children(tmp_path / "stages")


def test_the_curve_goes_to_json_lines_and_tensorboard(tmp_path):
    _, report = fitted(tmp_path, tensorboard=True)
    (folder,) = (path.parent for path in (tmp_path / "logs").rglob("curve.jsonl"))
    rows = [json.loads(line) for line in (folder / "curve.jsonl").read_text().splitlines()]
    assert rows == report["curve"]
    # Per example, one 16 x 16 x 16 product forwards and one for the weights' gradient.
    assert rows[-1]["flops_per_second"] / rows[-1]["examples_per_second"] == pytest.approx(
        4 * 16**3
    )
    data, scalars = max(folder.glob("events.out.tfevents.*")).read_bytes(), {}
    while data:
        length = int.from_bytes(data[:8], "little")
        event, data = Event.FromString(data[12 : 12 + length]), data[16 + length :]
        scalars.update({value.tag: value.simple_value for value in event.summary.value})
    assert dict(scalars, step=event.step) == pytest.approx(rows[-1], rel=1e-5)


def test_a_host_reads_only_its_own_examples(monkeypatch):
    job = toy.job("mixer")
    source = Examples(job.train, job.task, "recorded", 0)
    windows, examples = source.drawn(0, 8)
    stored_MxCxT = np.full_like(windows.stored_MxCxT, np.nan)
    own = [examples[i] for i in (2, 3, 6, 7)]
    for example in own:
        stored_MxCxT[example.window] = windows.stored_MxCxT[example.window]
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(jax, "process_index", lambda: 1)
    feed = local_feed(
        source, replace(windows, stored_MxCxT=stored_MxCxT), examples, group_size=1, shape=(2, 4)
    )
    expected = [windows.read(i, start, start + 16) for i, start, _ in own]
    np.testing.assert_array_equal(feed.crops.x_BxCxT.reshape(4, 16, 16), expected)


def test_flops_count_a_scan_by_its_length_and_convolutions_by_their_taps():
    def work(matrix, x_BxCxT, kernel):
        powers = jax.lax.scan(lambda m, _: (m @ matrix, None), matrix, length=7)[0]
        return powers, jax.jit(lambda x: jax.lax.conv(x, kernel, (2,), "SAME"))(x_BxCxT)

    jaxpr = jax.make_jaxpr(work)(jnp.ones((5, 5)), jnp.ones((2, 3, 20)), jnp.ones((4, 3, 9)))
    assert count_flops(jaxpr) == 7 * 2 * 5**3 + 2 * (2 * 4 * 10) * (3 * 9)
