"""Times give the period, and no transition spans a gap in them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from lowrank_lqr import InputError, read_log

COUNT = 40
EVEN = np.arange(COUNT)
MOMENTS = [datetime(2024, 1, 31, 23, 59, 50) + timedelta(seconds=0.5 * at) for at in range(COUNT)]


def spelled(form):
    return [moment.strftime(form) for moment in MOMENTS]


@pytest.fixture
def read(tmp_path):
    """The state of each row is its index, so the result shows which rows were joined."""

    def call(times, name="time", label="", states=EVEN, **options):
        rows = [f'{label and "a,"}"{time}",{at},1' for at, time in zip(states, times, strict=False)]
        (tmp_path / "log.csv").write_text("\n".join([f"{label}{name},x,u", *rows]))
        return read_log(tmp_path / "log.csv", **options)

    return call


def runs(log):
    return [states.ravel().astype(int).tolist() for states, _ in log.episodes]


@pytest.mark.parametrize(
    ("name", "times", "dt"),
    [
        ("t", EVEN / 2, 0.5),
        ("Time (sec)", EVEN / 2, 0.5),
        ("Time [min]", EVEN / 2, 30),
        ("time_ms", 1000 + 500 * EVEN, 0.5),
        ("millis", 500 * EVEN, 0.5),
        ("timestamp", 1_700_000_000 + EVEN / 2, 0.5),
        ("k", EVEN, None),
        ("Time", [f"{at / 2} sec" for at in EVEN], 0.5),
        ("time", [f"0 days 00:00:{at / 2:09.6f}" for at in EVEN], 0.5),
        ("time", spelled("%Y-%m-%dT%H:%M:%S.%fZ"), 0.5),
        ("datetime", spelled("%d.%m.%Y %H:%M:%S,%f"), 0.5),
        ("Date/Time", spelled("%m/%d/%y %I:%M:%S.%f %p"), 0.5),
        ("", spelled("%d-%b-%Y %H:%M:%S.%f"), 0.5),
        ("time", spelled("%H:%M:%S.%f"), 0.5),
        ("time", [f"{at // 120:02}:{at / 2:04.1f}" for at in EVEN], 0.5),
        ("date", [datetime(2024, 1, 1).date() + timedelta(int(at)) for at in EVEN], 86400),
    ],
)
def test_each_form_of_time_gives_the_period(read, name, times, dt):
    log = read(times, name)
    assert (runs(log), log.dt) == ([list(EVEN)], dt)


def test_a_change_to_summer_time_is_no_gap(read):
    hours = ["00:00+01:00", "01:00+01:00", "03:00+02:00", "04:00+02:00"]
    log = read([f"2024-03-31T{hour}" for hour in hours])
    assert (runs(log), log.dt) == ([[0, 1, 2, 3]], 3600)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_day_and_month_that_could_be_swapped_get_a_note(read, form):
    log = read([(datetime(2024, 2, 1) + timedelta(hours=int(at))).strftime(form) for at in EVEN])
    assert (runs(log), log.dt) == ([list(EVEN)], 3600)
    assert any("day and month" in note for note in log.notes)


@pytest.mark.parametrize("name", ["time", "step"])
@pytest.mark.parametrize("label", ["", "episode,"])
def test_lost_rows_split_an_episode(read, name, label):
    jitter = np.random.default_rng(0).uniform(0, 0.2, COUNT) if name == "time" else 0
    kept = EVEN + (EVEN > 9) + 5 * (EVEN > 29)
    log = read(kept + jitter, name, label, states=kept)
    assert runs(log) == [list(part) for part in np.split(kept, [10, 30])]
    assert len(set(log.labels)) == 3
    assert any(note.endswith("split before row 12, row 32") for note in log.notes)
    assert log.dt == (pytest.approx(1, abs=0.02) if name == "time" else None)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (EVEN % 20 + 0.01 * (EVEN > 19), np.split(EVEN, 2)),
        (EVEN - (EVEN > 19), np.split(EVEN, 2)),
        (-EVEN, [EVEN[::-1]]),
    ],
    ids=["restart", "repeat", "newest first"],
)
def test_times_that_do_not_rise(read, times, expected):
    assert runs(read(times)) == [list(part) for part in expected]


def test_a_row_with_only_a_time_is_a_lost_row(tmp_path):
    (tmp_path / "log.csv").write_text("t,x,u\n0,0,1\n1,1,1\n2,,\n3,3,1\n4,4,1\n")
    assert runs(read_log(tmp_path / "log.csv")) == [[0, 1], [3, 4]]


@pytest.mark.parametrize(
    "times", [np.cumsum(1.2**EVEN), EVEN // 2, EVEN // 10, 0 * EVEN, -EVEN % 10], ids=range(5)
)
def test_uneven_times_are_refused_unless_labels_vouch_for_the_rows(read, times):
    with pytest.raises(InputError, match=r"(?s)not evenly spaced.*log\.csv --step none$"):
        read(times)
    for log in (read(times, step="none"), read(times, label="episode,")):
        assert (runs(log), log.dt) == ([list(EVEN)], None)
    assert log.notes[-1].startswith("the times were not used")


def test_a_count_down_does_not_turn_labelled_rows_round(read):
    log = read(-EVEN, label="episode,")
    assert (runs(log), "may count down" in log.notes[0]) == ([list(EVEN)], True)


def test_many_lost_rows_need_the_column_named(read):
    times = EVEN + EVEN // 3
    with pytest.raises(InputError, match="name the column with --step"):
        read(times)
    assert runs(read(times, step="time")) == EVEN[:39].reshape(-1, 3).tolist()


def test_steps_order_the_rows_and_times_give_the_period(tmp_path):
    (tmp_path / "log.csv").write_text("episode,step,t,x,u\n0,1,.2,1,1\n0,0,.1,0,1\n0,2,.3,2,\n")
    log = read_log(tmp_path / "log.csv")
    assert (runs(log), log.dt) == ([[0, 1, 2]], 0.1)


@pytest.mark.parametrize(
    ("row", "firsts", "lengths"),
    [("7,,0,1", [0, 8], [7, 32]), ("7,,,1", [0, 8], [7, 32]), ("7,7,0,NaN", [0, 8], [8, 32])],
)
def test_a_missing_value_splits_a_timed_run(tmp_path, row, firsts, lengths):
    rows = [row if at == 7 else f"{at},{at},0,1" for at in range(COUNT)]
    (path := tmp_path / "log.csv").write_text("\n".join(["t,x0,x1,u", *rows]))
    log = read_log(path)
    assert [(x[0, 0], len(x)) for x, _ in log.episodes] == list(zip(firsts, lengths, strict=True))
    cuts = [note for note in log.notes if "an episode was" in note]
    assert cuts == ["a value is missing, so an episode was cut at row 9"]


def test_a_column_at_a_lower_rate_is_refused(tmp_path):
    rows = [f"{at},{at},{'' if at % 2 else 0},1" for at in range(COUNT)]
    (path := tmp_path / "log.csv").write_text("\n".join(["t,x0,x1,u", *rows]))
    with pytest.raises(InputError, match="row 3, column x1: the value is missing"):
        read_log(path)


@pytest.mark.parametrize("form", ["%m/%d/%Y,%I:%M %p", "%d.%m.%Y,%H:%M:%S"])
def test_a_column_of_dates_carries_the_time_over_midnight_and_shows_a_lost_day(tmp_path, form):
    hours = [*range(60), *range(84, 100)]
    rows = [f"{datetime(2024, 1, 20) + timedelta(hours=at):{form}},{at},1" for at in hours]
    (path := tmp_path / "log.csv").write_text("\n".join(["Date,Time,x,u", *rows]))
    log = read_log(path)
    assert ([len(x) for x, _ in log.episodes], log.dt) == ([60, 16], 3600)


@pytest.mark.parametrize("period", [250, 1000, 20_000_000])
@pytest.mark.parametrize("kind", ["text", np.int64, np.uint64])
def test_nanoseconds_since_1970_are_exact(read, tmp_path, period, kind):
    stamps = 1_700_000_000_123_456_789 + period * EVEN
    if kind == "text":
        log = read(stamps, "time_ns")
    else:
        np.savez(tmp_path / "log.npz", time_ns=stamps.astype(kind), x=EVEN, u=EVEN % 3)
        log = read_log(tmp_path / "log.npz")
    assert (runs(log), log.dt) == ([list(EVEN)], period / 1e9)
    assert not any("jitter" in note for note in log.notes)
