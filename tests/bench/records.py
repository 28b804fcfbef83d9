"""Records with made-up scores."""

from eegsr_jax.bench import records


def record(method, nmse, status="ok", **changes):
    facts = dict(method=method, dataset="d", train_dataset="d", split="subject", preset="small")
    facts.update(scale="4", case=1, seed=0, protocol="raw", protocol_id="p", settings_id="s")
    facts.update(simulated=True, approximation=False, outside=False, substitute=False)
    facts.update(draws=0, sampler_steps=0, dataset_subjects=["a"], published_subjects=0)
    subjects = dict(a=dict(error=nmse, true_energy=1.0))
    return records.new_record(facts | changes, status, scores=dict(nmse=nmse), subjects=subjects)
