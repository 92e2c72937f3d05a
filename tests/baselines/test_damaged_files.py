"""A stored file with any one field missing or mistyped either still works, or is refused by name."""

import copy
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from inv_envs import ParameterError
from inv_envs.agents.best import store
from inv_envs.agents.learned import load_policy
from inv_envs.baselines import Sweep, load_run, read_sweep, report
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.sweeps.storage import store_plan
from inv_envs.models.lost_sales.model import LostSales

DATA = Path(__file__).parents[1] / "data"
MISSING = object()
FAULTS = [MISSING, None, "text", True, [], {}, float("nan")]
FREE = ("parameters", "settings", "options", "versions")
"""Any names may be in these, so only the tables themselves are damaged."""


@pytest.fixture(autouse=True)
def no_suites(monkeypatch):
    """Listing them would take most of each report's time."""
    for module in ("stored_optima", "suite_summary"):
        monkeypatch.setattr(f"inv_envs.baselines.reports.{module}.list_suites", list)


def places(content, path=()):
    """The path of each field, and of the first item of each list."""
    if not path or path[-1] not in FREE:
        keys = content if isinstance(content, dict) else [0] if isinstance(content, list) and content else []
        for key in keys:
            yield (*path, key)
            yield from places(content[key], (*path, key))


def with_fault(content, place, fault):
    parent = changed = copy.deepcopy(content)
    for key in place[:-1]:
        parent = parent[key]
    if fault is MISSING:
        del parent[place[-1]]
    else:
        parent[place[-1]] = fault
    return changed


def survives_every_fault(file, use, content=None, write=None):
    content, refused = content or json.loads(file.read_text()), 0
    for place in places(content):
        for fault in (each for each in FAULTS if each != {} or place[-1] not in FREE):
            (write or file.write_text)(json.dumps(with_fault(content, place, fault)))
            try:
                use()
            except ParameterError as error:
                refused += 1
                named = any(str(key) in str(error) for key in place) or "is not an inv-envs" in str(error)
                assert (file.name in str(error) and named) or place == ("env_id",), (place, fault)
            except Exception as error:
                error.add_note(f"With {place} = {fault!r}")
                raise
    assert refused > len(list(places(content)))


@pytest.mark.slow
def test_a_pack(tmp_path):
    pack = Path(shutil.copy(DATA / "pack_format_1.json", tmp_path))
    survives_every_fault(pack, lambda: str(report(pack)))


@pytest.mark.slow
def test_a_result_with_a_curve_and_a_policy_map(tmp_path):
    shutil.copytree(DATA / "results_format_1", folder := tmp_path / "results")
    survives_every_fault(next(folder.glob("*/*ppo*.json")), lambda: str(report(folder)))


@pytest.mark.slow
def test_a_plan(tmp_path):
    shutil.copytree(DATA / "results_format_1", folder := tmp_path / "results")
    store_plan(plan_jobs(Sweep(envs="LostSales-v0", instances="small", agents="random")), folder)
    survives_every_fault(next(folder.glob("plan-*")), lambda: str(report(folder)))


def test_a_run(tmp_path):
    shutil.copytree(DATA / "fitted_run_format_1", folder := tmp_path / "run")
    content = json.loads((folder / "run.json").read_text()) | {"score": {}}
    survives_every_fault(folder / "run.json", lambda: load_run(folder).spent(), content)


def test_a_pretrained_record(tmp_path, monkeypatch):
    shutil.copytree(DATA / "pretrained", folder := tmp_path / "pretrained")
    monkeypatch.setenv("INV_ENVS_PRETRAINED", str(folder))
    survives_every_fault(folder / "LostSales-v0.small.json", lambda: store.find(LostSales(lead_time=2)))


@pytest.fixture
def policy_file(tmp_path):
    with np.load(DATA / "pretrained" / "LostSales-v0.small.npz") as archive:
        return tmp_path / "policy.npz", dict(archive)


def test_a_policy_files_header(policy_file):
    path, arrays = policy_file
    header = json.loads(arrays["header"].tobytes()) | {"details": {}}

    def write(text):
        np.savez(path, **arrays | {"header": np.frombuffer(text.encode(), np.uint8)})

    survives_every_fault(path, lambda: load_policy(path, LostSales(lead_time=2)), header, write)


@pytest.mark.parametrize(
    "fault", [np.nan, np.inf, "text", MISSING], ids=["NaN", "infinity", "text", "missing"]
)
def test_each_array_of_a_policy_file(policy_file, fault):
    path, arrays = policy_file
    for name in (name for name, array in arrays.items() if name != "header" and array.size):
        others = {other: array for other, array in arrays.items() if other != name}
        np.savez(path, **others, **{} if fault is MISSING else {name: np.full(arrays[name].shape, fault)})
        with pytest.raises(ParameterError, match=rf"policy\.npz is damaged: .*{name.partition('_')[0]}"):
            load_policy(path, LostSales(lead_time=2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": None}, "run.json is damaged: parameters should be an object, not None."),
        ({"parameters": {"lead_time": -1}}, "run.json, in parameters: lead_time should be greater"),
        ({"seed": True}, "run.json is damaged: seed should be a valid integer, not True."),
        ({"version": None}, "run.json is damaged: version should be a whole number"),
    ],
)
def test_the_message_for_a_run(tmp_path, change, message):
    shutil.copytree(DATA / "fitted_run_format_1", folder := tmp_path / "run")
    (folder / "run.json").write_text(json.dumps(json.loads((folder / "run.json").read_text()) | change))
    with pytest.raises(ParameterError, match=re.escape(message)):
        load_run(folder)


def test_the_message_for_a_pack(tmp_path):
    content = json.loads((DATA / "pack_format_1.json").read_text())
    del content["results"][0]["score"]["method"]
    (pack := tmp_path / "pack.json").write_text(json.dumps(content))
    with pytest.raises(
        ParameterError, match=r"pack\.json is damaged: results\[0\]\.score\.method is required\."
    ):
        read_results(pack)


def test_sb3_weights_with_nan(tmp_path):
    pytest.importorskip("stable_baselines3")
    from inv_envs.baselines.agent_sources import load_agent

    run = load_run(DATA / "run_format_1")
    next(run.model.policy.parameters()).data.fill_(np.nan)
    run.save(tmp_path)
    for source in (tmp_path, tmp_path / "model.zip"):
        with pytest.raises(ParameterError, match=r"model\.zip is damaged: \S+ holds NaN"):
            load_agent(str(source), None)


@pytest.mark.parametrize("line", ["seeds = [true]", "seeds = true", "steps = true", "minutes = true"])
def test_true_is_no_number_in_a_sweep(tmp_path, line):
    (path := tmp_path / "sweep.toml").write_text(line)
    with pytest.raises(ParameterError, match=rf"sweep\.toml: {line.split()[0]} should be a number, not True"):
        read_sweep(path)


def test_true_is_no_number_for_an_optional_parameter():
    with pytest.raises(ParameterError, match="max_order should be a number, not True"):
        LostSales(max_order=True)
