"""Mean learning curves, the table of instances by agents, and the summary of custom instances."""

import csv
import re

import numpy as np
import pytest
from scipy import stats

from inv_envs import ParameterError
from inv_envs.baselines import report, suite
from inv_envs.baselines.reports import plots
from inv_envs.baselines.reports.curves import mean_curve
from inv_envs.baselines.reports.tables import as_text
from tests.baselines.test_report import LEARNER, put

OPTIMUM = LEARNER["score"]["reference_value"]


def curve(steps, gaps):
    return [
        {"steps": at, "seconds": at / 100, "value": OPTIMUM * (1 + gap), "gap": gap}
        for at, gap in zip(steps, gaps, strict=True)
    ]


def test_curves_are_the_mean_over_seeds_with_students_interval(tmp_path, command):
    gaps = np.array([[0.50, 0.00], [0.55, 0.01], [0.63, 0.08]])
    for seed, own in enumerate(gaps):
        training = {"curve": curve([100, 400], own)}
        put(tmp_path / "results", own[-1], LEARNER, training=training, seed=seed, agent="=a$b", budget={})
    for name in ("a", "b"):
        command("report", "--curves-csv", "curves.csv", "--curves-pdf", f"{name}.pdf")
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["agent"], row["seeds"], row["steps"]) for row in rows] == [
        ("'=a$b", "3", steps) for steps in ("100", "400")
    ]
    for row, samples in zip(rows, gaps.T, strict=True):
        low, high = stats.t.interval(0.95, 2, samples.mean(), stats.sem(samples))
        found = [float(row[key]) for key in ("gap", "gap_low", "gap_high", "value")]
        assert found == pytest.approx([samples.mean(), max(low, 0), high, OPTIMUM * (1 + samples.mean())])
    assert float(rows[1]["value_high"]) == pytest.approx(OPTIMUM)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf and pdf == (tmp_path / "b.pdf").read_bytes()


def test_seeds_with_different_steps_are_interpolated_and_never_extrapolated():
    found = mean_curve([curve([100, 300, 500], [0.9, 0.5, 0.1]), curve([200, 400], [0.4, 0.2])], "gap")
    assert found.steps.tolist() == [200, 300, 400] and found.mean == pytest.approx([0.55, 0.4, 0.25])
    apart = mean_curve([curve([100], [0.4]), curve([200], [0.2])], "gap")
    assert (*apart.steps, *apart.mean) == pytest.approx((150, 0.3))


def test_a_picture_has_one_line_for_each_learner_and_a_band_for_several_seeds():
    seeds = [curve([1, 2], [0.5, gap]) for gap in (0.1, 0.3)]
    with plots.canvas(4, 3) as figure:
        plots.draw_curves(axes := figure.subplots(), {"two": seeds, "one": seeds[:1]}, {}, "optimal")
    assert [list(line.get_ydata()) for line in axes.lines[:2]] == [[0.5, 0.2], [0.5, 0.1]]
    assert len(axes.collections) == 1


def test_asking_for_curves_where_there_are_none_writes_nothing(tmp_path):
    put(tmp_path, 0.1)
    with pytest.raises(ParameterError, match="no learning curves"):
        report(tmp_path, curves_pdf=tmp_path / "curves.pdf")
    assert not (tmp_path / "curves.pdf").exists()


def test_latex_has_every_instance_of_a_suite_in_tables_that_fit_a_page(tmp_path):
    members = suite("perishables-dcl")
    for index, each in enumerate(members):
        where = {key: each[key] for key in ("env", "instance", "parameters")}
        put(tmp_path, index / 100, agent="mine", **where)
    report(tmp_path, latex=tmp_path / "tables.tex")
    text = (tmp_path / "tables.tex").read_text("utf-8")
    assert all(re.search(rf"{each['instance']} & .*\b{i}\.00\\%", text) for i, each in enumerate(members))
    assert text.count("by instance") == 3


def test_custom_instances_get_a_summary_in_every_format(tmp_path):
    put(tmp_path, 9, agent="mine")  # A named instance.
    put(tmp_path, 0.01, agent="mine", instance="shop_a", parameters={"lead_time": 1})
    assert not report(tmp_path).custom
    put(tmp_path, 0.05, agent="mine", instance="shop_b", parameters={"lead_time": 3})
    files = {kind: tmp_path / kind for kind in ("latex", "markdown", "html")}
    found = report(tmp_path, **files)
    (row,) = found.custom[0].rows
    assert (row.mean, row.worst, len(found)) == (pytest.approx(0.03), "shop_b", 3)
    for text in (as_text(found), *(path.read_text("utf-8") for path in files.values())):
        assert "Custom instances of LostSales-v0, by instance" in text and "3.00" in text
