"""What reports say of results that are made up here, so that the right figures are known."""

import copy
import csv
import gzip
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from inv_envs import ParameterError
from inv_envs.baselines import Sweep, benchmark, report, suite
from inv_envs.baselines.reports import lettering, plots
from inv_envs.baselines.reports.latex import escaped
from inv_envs.baselines.reports.tables import as_rows, as_text
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.jobs import Job, Outcome
from inv_envs.baselines.sweeps.storage import store

DATA = Path(__file__).parent.parent / "data"
OWN = "tests.baselines.own_agents"
RULE, LEARNER = read_results(DATA / "results_format_1")


def put(folder, gap, like=RULE, score=None, training=None, **job):
    """Store a result with this gap."""
    result = copy.deepcopy(like)
    result["job"].update(job)
    value = result["score"]["reference_value"] * (1 + gap)
    result["score"].update(
        {"gap": gap, "gap_interval": [gap - 0.01, gap + 0.01], "value": value} | (score or {})
    )
    if training:
        result["training"].update(training)
    store(Outcome(Job(**result["job"]), result), folder)


def names(folder):
    return [each.name for each in report(folder)[0].standings]


def test_namesakes_show_what_differs(tmp_path):
    for gap, options in enumerate([{"cap": 6}, {"cap": 6, "level": 20}, {"cap": 6, "level": 25}]):
        put(tmp_path, gap, agent="rule", options=options)
    assert names(tmp_path) == ["rule (level=default)", "rule (level=20)", "rule (level=25)"]
    put(tmp_path, 0, parameters={"lead_time": 3})
    assert [each.title for each in report(tmp_path)] == ["small (lead_time=2)", "small (lead_time=3)"]


def test_gaps_to_different_references_are_never_pooled(tmp_path):
    for seed, reference in enumerate(["myopic", "pretrained"]):
        put(tmp_path, 0.1, seed=seed, score={"reference": reference, "exact": False})
    put(tmp_path, 0.1, seed=2, score={"reference": "pretrained", "exact": False, "reference_value": -4})
    assert sorted(each.variant for each in report(tmp_path)) == [
        "reference=myopic",
        "reference=pretrained at -4",
        "reference=pretrained at -4.39529513",
    ]


def test_a_label_gives_the_steps_trained_and_every_format_marks_the_simulator(tmp_path):
    put(tmp_path, 0.2, LEARNER, training={"steps": 24_576}, budget={"steps": 17_000})
    put(tmp_path, 0.1, LEARNER, training={"algorithm": "fitted-pi"}, agent="mine", budget={"minutes": 5})
    assert names(tmp_path) == ["mine (5 min, uses the simulator)", "ppo (24,576 steps)"]
    files = {kind: tmp_path / kind for kind in ("csv", "markdown", "latex")}
    assert [row["uses_simulator"] for row in as_rows(report(tmp_path, **files))] == [True, False]
    assert all("uses the simulator" in path.read_text("utf-8") for path in files.values())


@pytest.mark.parametrize(
    ("score", "least"),
    [({}, 0), ({"exact": False, "reference_value": -10, "bound": -9}, -0.1), ({"exact": False}, -1)],
)
def test_an_interval_stops_where_no_policy_can_be(tmp_path, score, least):
    for seed, gap in enumerate([0.1, 1.7]):
        put(tmp_path, gap, score=score, seed=seed)
    high = stats.t.interval(0.95, 1, 0.9, 0.8)[1]
    assert report(tmp_path)[0].standings[0].gap_interval == pytest.approx((least, high))


def test_near_zero_the_loss_is_in_money(tmp_path):
    put(tmp_path, 0, score={"gap": None, "gap_interval": [None, None], "reference_value": 0, "value": -685})
    assert re.search(r"loss in money.*\s685\s", as_text(report(tmp_path)), re.DOTALL)


def test_failed_and_missing_jobs_are_in_every_report(tmp_path, brief_scores):
    def interrupt(outcome, status):
        if status.finished + len(status.failures) == 6:
            raise KeyboardInterrupt

    agents = [f"flaky={OWN}:flaky", f"broken={OWN}:broken", "random"]
    config = Sweep(envs="LostSales-v0", instances="small", agents=agents, seeds=[0, 1, 2], episodes=2)
    with pytest.raises(KeyboardInterrupt):
        benchmark(config, tmp_path / "out", workers=1, on_outcome=interrupt)
    files = {kind: tmp_path / kind for kind in ("html", "markdown", "latex")}
    report(tmp_path / "out", pack=tmp_path / "pack.json.gz", **files)
    assert all("2 of 3" in path.read_text("utf-8") for path in files.values())
    found = report(tmp_path / "pack.json.gz", csv=tmp_path / "csv")
    assert "4 failed and 3 missing" in as_text(found) and "no agent today" in as_text(found)
    rows = csv.DictReader((tmp_path / "csv").read_text("utf-8-sig").splitlines())
    counts = {row["agent"]: row["seeds"] + row["failed"] + row["missing"] for row in rows}
    assert counts == {"flaky": "210", "broken": "030", "random": "003"}
    next((tmp_path / "out").glob("plan-*")).unlink()  # As the first release left its folders.
    assert "4 failed and 0 missing" in (text := as_text(report(tmp_path / "out"))) and "2 of 3" in text


def test_a_pack_merges_and_loses_nothing(tmp_path):
    pack = tmp_path / "all.json.gz"
    put(tmp_path / "more", 0.3, seed=7)
    for source in (DATA / "results_format_1", tmp_path / "more", pack):
        report(source, pack=pack)
    assert read_results(pack) == read_results(tmp_path) == [RULE, *read_results(tmp_path / "more"), LEARNER]


def test_a_pack_stored_in_format_1_still_opens():
    found = report(DATA / "pack_format_1.json")
    assert found[0].standings[0].mean("value") == pytest.approx(-4.3953, abs=1e-4)
    assert [each.error for each in found.unfinished] == ["RuntimeError: no agent today"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my notes", "Cannot read"),
        (gzip.compress(b"{}", mtime=0)[:-5], "Cannot read"),
        (b'{"format": "inv-envs-pack", "version": 99}', "Upgrade"),
        (b'{"format": "inv-envs-pack", "version": 1, "results": [{}], "unfinished": {}}', "damaged"),
    ],
    ids=["text", "cut short", "newer version", "damaged"],
)
def test_a_file_that_is_no_pack_is_never_replaced(tmp_path, content, message):
    (pack := tmp_path / "pack").write_bytes(content)
    with pytest.raises(ParameterError, match=message):
        report(DATA / "results_format_1", pack=pack)
    with pytest.raises(ParameterError, match="would replace"):
        report(pack, csv=pack)
    assert pack.read_bytes() == content


def test_a_suites_report_stands_beside_the_published_figures(command, tmp_path):
    members = [each for each in suite("zipkin") if re.search("poisson-p4-l[12]", each["instance"])]
    gaps = np.array([[0.0005, 0.0007, 0.0009], [0.030, 0.034, 0.035]])
    for member, by_seed in zip(members, gaps, strict=True):
        for seed, gap in enumerate(by_seed):
            where = {key: member[key] for key in ("instance", "parameters")}
            put(tmp_path / "results", gap, agent="a_b & 5%", seed=seed, **where)
    put(
        tmp_path / "results", 9, agent="a_b & 5%", instance=members[0]["instance"], parameters={}
    )  # No member.
    rows = {row["agent"]: row for row in command("report", "--suite", "zipkin", "--json")}
    ours, means = rows["a_b & 5%"], gaps.mean(axis=0)
    assert (ours["mean_gap"], ours["worst_gap"]) == pytest.approx((gaps.mean(), 0.033))
    for kind, samples in (("mean", means), ("worst", gaps[1])):
        interval = stats.t.interval(0.95, 2, samples.mean(), stats.sem(samples))
        assert (ours[f"{kind}_gap_low"], ours[f"{kind}_gap_high"]) == pytest.approx(interval)
    assert ours["profile"] == {"0.001": 0.5, "0.01": 0.5, "0.05": 1} and not ours["published"]
    theirs = rows["base-stock (published)"]  # Zipkin's Table 3.
    assert theirs["published"] and list(theirs["gaps"].values()) == pytest.approx([0.12 / 4.04, 0.24 / 4.40])
    assert rows["DCL (published)"]["gaps"] == pytest.approx({members[1]["instance"]: 0.000081})

    assert "Only 2 of its 32" in command("report", "--latex", "table.tex", "--html", "page.html")
    assert r"a\_b \& 5\% & 2 & 3 & 1.69\%" in (tmp_path / "table.tex").read_text("utf-8")
    assert "performance profile on zipkin" in (tmp_path / "page.html").read_text("utf-8")


def test_a_gap_to_a_heuristic_gives_way_to_the_stored_optimum(tmp_path):
    member = next(each for each in suite("zipkin") if each["instance"] == "zipkin-poisson-p4-l2")
    score = {"reference": "myopic", "exact": False, "value": -4.64, "value_interval": [-4.68, -4.60]}
    put(tmp_path, 0, score=score, instance=member["instance"], parameters=member["parameters"])
    row = next(each for each in report(tmp_path).suites[0].rows if not each.published)
    assert (row.mean, *row.mean_interval) == pytest.approx(
        np.array([4.64, 4.60, 4.68]) / 4.3953 - 1, abs=1e-4
    )


def test_latex_takes_no_command_from_a_name():
    assert escaped("[a]\\input{b}\n#$^^5c~--") == (
        r"{[}a{]}\textbackslash{}input\{b\} \#\$\textasciicircum{}\textasciicircum{}5c\textasciitilde{}-{}-"
    )


def test_latex_opens_and_closes_quotes():
    assert escaped('"Old", in "New"') == "{``}Old{''}, in {``}New{''}"


def test_a_name_that_no_font_has_gets_a_mark_and_a_key(tmp_path, monkeypatch):
    monkeypatch.setattr(lettering, "_family_for", lambda letter: "DejaVu Sans" if letter.isascii() else None)
    put(tmp_path, 0.1, LEARNER, agent="库存", budget={})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        report(tmp_path, html=tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count("[1] is 库存") == 2


def test_a_name_is_drawn_in_an_installed_font_that_has_it():
    with warnings.catch_warnings(), plots.canvas(3, 2) as figure:
        warnings.filterwarnings("error", "Glyph")
        plots.draw_costs(
            figure.subplots(), {"\u210a": {"cost": 1}}, ""
        )  # In Matplotlib's STIX, not in DejaVu Sans.
        plots.png(figure)
    assert not figure.key and len(figure.families) == 2


def test_a_policy_over_one_quantity_is_a_line():
    cells = {"agent": [[0, 0, 5.0], [1, 0, 4.0]], "reference": [[0, 0, 6.0]]}
    panel = {
        "axes": ["stock"],
        "edges": [[-0.5, 0.5, 1.5]],
        "action": "order",
        "reference": "x",
        "cells": cells,
    }
    with plots.canvas(4, 2) as figure:
        plots.draw_policies(figure, pair := figure.subplots(1, 2), panel, "mine")
    assert pair[0].lines[0].get_xydata().tolist() == [[0, 5], [1, 4]] and pair[0].get_ylabel() == "mean order"


def test_gaps_to_different_pretrained_policies_are_not_pooled(tmp_path):
    for seed, value in enumerate([-5.0, -5.0, -4.99]):
        put(
            tmp_path,
            0.1,
            score={"reference": "pretrained", "exact": False, "reference_value": value},
            seed=seed,
        )
    assert sorted(len(each.standings[0].results) for each in report(tmp_path)) == [1, 2]
