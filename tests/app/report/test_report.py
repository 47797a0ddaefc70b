"""The report is whole, self-contained and truthful, whatever the run did."""

import base64
import io
import math
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from PIL import Image

from lowrank_lqr.app.report import figures, markup, run_page
from lowrank_lqr.app.report.figures import png_bytes
from lowrank_lqr.app.report.run_page import render_report
from lowrank_lqr.app.runs.record import load_record, summary_lines
from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import Findings, RunConfig
from lowrank_lqr.diagnostics import Diagnostic, Severity

pytestmark = pytest.mark.filterwarnings("error")

SMALL = RunConfig(dim=6, rank=2, inputs=1, horizon=4, episodes=6, warmup=3, optimism="dual")
LEARNING = {"Cost", "Exact regret", "Cumulative regret"}
SETS = {"Radii", "β", "Slack of the true model", "Spectrum"}


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.titles, self.text = [], set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags and self.tags[-1][0] == "b" and data.endswith(".") and data[0] != " ":
            self.titles.add(data[:-1])
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def picture(self, alt):
        (found,) = [image for image in self.all("img") if alt in image["alt"]]
        return Image.open(io.BytesIO(base64.b64decode(found["src"].partition(",")[2])))

    @property
    def verdict(self):
        return self.all("p")[0]["class"]


@pytest.fixture(scope="module")
def record():
    return run(SMALL)


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each chart by its label. Painting them is most of a report's time."""
    axes = {}

    def keep(figure, dpi):
        axes[figure.axes[0].get_ylabel()] = figure.axes[0]
        return b""

    monkeypatch.setattr(figures, "png_bytes", keep)
    return axes


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found


def with_logs(record, **columns):
    changes = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return replace(record, history=[replace(record.history[-1], **change) for change in changes])


def test_page_is_whole_and_self_contained_under_any_matplotlibrc(record):
    with matplotlib.rc_context({"text.usetex": True, "savefig.facecolor": "black"}):
        page = Page(render_report(record))
    assert page.titles == LEARNING | SETS | {"Certified gap"}
    assert page.verdict == "verdict passed"
    assert all(summary in page.text for summary in summary_lines(record))
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    for image in page.all("img"):
        assert image["src"].startswith("data:image/png;base64,")
        assert page.picture(image["alt"]).convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert f"to {record.history[-1].cost:.3g}." in page.all("img")[0]["alt"]


def test_charts_hold_the_records_numbers_also_after_storage(record, drawn, tmp_path):
    record.save(tmp_path / "run.npz")
    assert render_report(record) == render_report(load_record(tmp_path))
    regrets, last = [log.regret for log in record.history], record.history[-1]
    assert list(line(drawn["regret"], "regret").get_ydata()) == regrets
    total = line(drawn["cumulative regret"], "cumulative regret").get_ydata()
    assert total[-1] == pytest.approx(sum(regrets[3:]))
    assert line(drawn["gap"], "gap").get_ydata()[-1] == pytest.approx(100 * last.gap)
    unused = 1 - math.sqrt((last.beta - last.c2_slack) / last.beta)
    assert line(drawn["slack / radius"], "C2").get_ydata()[-1] == pytest.approx(unused)
    (shaded,) = drawn["cost"].collections[0].get_paths()
    assert tuple(shaded.get_extents().intervalx) == (0.5, 3.5)


@pytest.mark.parametrize(
    ("options", "titles", "words"),
    [
        ({"agent": "optimal"}, LEARNING, "Finished 6 episodes."),
        ({"agent": "thompson"}, LEARNING | SETS, "Finished 6 episodes."),
        ({"agent": "certainty-equivalence"}, LEARNING | SETS, "Finished 6 episodes."),
        ({"agent": "full-ofu"}, LEARNING | SETS | {"Certified gap"}, "none with a fallback"),
        ({"optimism": "random"}, LEARNING | SETS, "no certificate"),
        ({"episodes": 1}, {"Cost", "Exact regret"}, "never left its warm-up"),
    ],
)
def test_each_run_shows_what_it_has(options, titles, words, drawn):
    page = Page(render_report(run(replace(SMALL, **options))))
    assert page.titles == titles
    assert words in page.text


def test_failed_and_unfinished_runs_say_so(record, drawn):
    failed = replace(
        record, findings=Findings.of(Diagnostic("lemma", Severity.FAILURE, "Lemma 1 broke"))
    )
    for case, verdict, words in [
        (failed, "failed", "Lemma 1 broke"),
        (with_logs(record, ending=["completed", "stopped"]), "failed", "ran away in the last"),
        (replace(record, findings=None, history=[]), "failed", "0 of 6 episodes"),
    ]:
        page = Page(render_report(case))
        assert page.verdict == f"verdict {verdict}"
        assert words in page.text


def test_troubles_are_marked_where_they_happened(record, drawn):
    troubled = with_logs(
        record,
        status=["solved", "empty-set", "solved"],
        note=["", "the set is empty", ""],
        gap=[0.01, None, 0.0],
        ending=["stopped", "completed", "completed"],
        truth_inside=[True, True, False],
        regret=[math.inf, 1.0, None],
        rank=[1, 2, 2],
        reward=[1.0, 2.0, 3.0],
    )
    page = Page(render_report(troubled))
    assert {"Rank", "Reward"} <= page.titles
    assert "empty-set in 1 of 3 episodes, first in episode 2: the set is empty" in page.text
    assert list(line(drawn["gap"], "fallback").get_xdata()) == [2]
    assert list(line(drawn["cost"], "stopped").get_xdata()) == [1]
    assert list(line(drawn["slack / radius"], "outside").get_xdata()) == [3]
    assert list(line(drawn["regret"], "overflow").get_xdata()) == [1, 3]


def test_users_text_stays_text(record, drawn):
    text = "<i onx=\"1\">&amp; $\\frac{$ 'é'"
    summary = {text: text, "table": [{text: [text]}], "nested": {text: {text: 1}}}
    case = replace(
        with_logs(record, note=[text], status=[text]),
        config=replace(record.config, task=f"{text}\udcff.mat"),
        findings=Findings(summary, [text], [Diagnostic("x", Severity.FAILURE, text, text)]),
    )
    source = render_report(case)
    page = Page(source.encode("utf-8").decode("utf-8"))
    assert page.all("i") == []
    assert page.text.count(text) == source.count("onx") >= 10
    labels = [label.get_text() for axes in drawn.values() for label in axes.findobj(_is_text)]
    assert "episode" in labels
    assert not any("$" in label for label in labels)


def _is_text(artist):
    return isinstance(artist, matplotlib.text.Text)


@pytest.mark.parametrize(
    "values",
    [
        [0.0],
        [np.nan, np.inf, -np.inf],
        [1e-320, 1e99, 1e308],
        [-1e90, 0.0, 1e-9, 3.0],
        [5e-324, 0.0, 1e-300],
        [np.nan] * 500 + list(np.geomspace(1e3, 1e-6, 1500)),
    ],
    ids=["zero", "not finite", "huge", "both signs", "tiny", "long"],
)
def test_every_finite_value_is_drawn_inside_the_axes(values, drawn):
    values = np.array(values)
    figures.chart("Title", "Caption.", "value", {"value": values}, shaded=("warm-up", []))
    assert png_bytes(drawn["value"].figure, 30).startswith(b"\x89PNG")
    low, high = drawn["value"].get_ylim()
    assert all(low <= value <= high for value in values[np.abs(values) < 1e100])


def test_steady_regret_does_not_seem_to_flatten(record, drawn):
    run_page.regret(with_logs(record, regret=[1.0] * 100).history)
    assert drawn["cumulative regret"].get_yscale() == "linear"


def test_zero_and_infinite_radii_leave_gaps(record, drawn):
    case = with_logs(record, beta=[0.0], radius=[0.0], norm_bound=[math.inf], norm_slack=[math.inf])
    page = Page(render_report(case))
    assert "C2 has no finite value; C* has no finite value" in page.all("img")[5]["alt"]
    assert run_page.spectrum(np.zeros(3), case.history) == ""


def test_cart_pole_pictures_show_the_arrays(record, drawn):
    frames = np.full((5, 6, 10, 3), 255, np.uint8)
    for step in range(5):
        frames[step, :, step] = (202, 152, 101)
    arrays = {
        "frames": frames,
        "basis_images": np.array([[[0.6, -0.6, 0.0]], [[0.0, 0.0, 0.0]]]),
        "basis_velocities": np.array([[0.1, -0.2], [1.0, 0.0]]),
        "observation_image": np.ones((2, 3)),
    }
    findings = Findings({"evaluation_steps": [500, 431]}, arrays=arrays)
    page = Page(render_report(replace(record, findings=findings)))
    film = page.picture("Animation")
    assert (film.n_frames, film.info["duration"]) == (5, 40)
    film.seek(3)
    assert np.abs(np.array(film.convert("RGB"), int) - frames[3]).max() <= 4
    red, blue, white = np.array(page.picture("direction 1").convert("RGB"), int)[0]
    assert red[0] > red[2]
    assert blue[2] > blue[0]
    assert white.min() > 240
    assert "cart velocity 0.10, tip -0.20" in page.text
    assert "500, 431" in page.text


def test_long_findings_are_cut_with_a_count():
    assert "58, 59 and 1940 more" in markup.facts({"values": list(range(2000))})
