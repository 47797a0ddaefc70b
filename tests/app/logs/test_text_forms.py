"""A log as people really save it gives the clean result."""

import random
import re

import numpy as np
import pytest

from lowrank_lqr.io.logs import read_log
from support.logs import as_table, as_text, assert_same_episodes, simulate
from support.paths import SAMPLES

TABLE = as_table(simulate(0, lengths=(3, 2, 4)))
HEADER, *ROWS = TABLE
TEXT = as_text(TABLE)
GERMAN = as_text(TABLE, ";").replace(".", ",")
STEPLESS = [[row[0], *row[2:]] for row in TABLE]


def numbers(rows):
    return np.array([[float(cell or "nan") for cell in row] for row in rows])


def split(values, dim):
    parts = [values[values[:, 0] == label, 2:] for label in np.unique(values[:, 0])]
    return [(part[:, :dim], part[:-1, dim:]) for part in parts]


CLEAN = split(numbers(ROWS), 12)


def renamed(spell):
    return as_text([[spell(name) for name in HEADER], *ROWS])


def relabelled(spell, table=TABLE):
    rows = [[spell(int(row[0]), at), *row[1:]] for at, row in enumerate(table[1:])]
    return as_text([table[0], *rows])


def reordered(key):
    order = sorted(range(len(HEADER)), key=key)
    return as_text([[row[at] for at in order] for row in TABLE])


def inserted(at, *rows):
    return as_text([*TABLE[:at], *rows, *TABLE[at:]])


FORMS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: TEXT.encode(name) for name in ("utf-32", "utf-32-le", "utf-32-be")},
    "cp1252": ("Prüfstand – 20 °C\n" + GERMAN).encode("cp1252"),
    "cp1251": relabelled(lambda label, _: "опыт " + "абв"[label], STEPLESS).encode("cp1251"),
    "shift-jis": ("実験ログ\n" + TEXT).encode("shift-jis"),
    "unicode text": as_text(TABLE, "\t", "\r\n").replace(".", ",").encode("utf-16"),
    **{repr(end): as_text(TABLE, end=end) for end in ("\r", "\r\n", "\r\r\n", ",\n", " \n")},
    **{repr(mark): as_text(TABLE, mark) for mark in (";", "\t", "|", " ", "   ", " , ", ",\xa0")},
    "no final line end": TEXT.rstrip("\n"),
    "dos end mark": TEXT + "\x1a",
    "decimal commas": GERMAN,
    "quoted decimal commas": as_text([[f'"{c}"'.replace(".", ",") for c in row] for row in TABLE]),
    "sep line": "sep=;\n" + GERMAN,
    "sep line of its own kind": "sep=:\n" + as_text(TABLE, ":"),
    "stale sep line": "sep=;\n" + TEXT,
    "title": 'Rig 4, "cold" episode\nExported,2024-05-01\nEpisodes;3\n,,,\n\n' + TEXT,
    "title that names columns": "# x0 is a position and u0 a force\nrate 100\n" + TEXT,
    "savetxt header": "# " + as_text(TABLE, " "),
    "units": inserted(1, ["", "-", *["m", "1/s"] * 7]),
    "dashes for units": inserted(1, ["-"] * 16),
    "comments": inserted(3, ["# pump, restarted"], ["% 12 volts"], [""] * 16, [" "]),
    "footer": TEXT + "Exported by the rig\n",
    "joined files": inserted(5, ["\ufeffepisode", *HEADER[1:]]),
    "markdown": as_text([["", *row, ""] for row in [HEADER, ["---"] * 16, *ROWS]], " | "),
    "upper case": renamed(str.upper),
    "underscores": renamed(lambda name: re.sub(r"(\d+)", r"_\1", name)),
    "brackets": renamed(lambda name: re.sub(r"(\d+)", r"[\1]", name)),
    "units in names": renamed(lambda name: f"{name} (m/s)"),
    "counted from 1": renamed(lambda name: re.sub(r"\d+", lambda n: str(int(n[0]) + 1), name)),
    "x10 before x2": reordered(HEADER.__getitem__),
    "reversed columns": reordered(lambda at: -at),
    "index column": as_text([[str(at or ""), *row] for at, row in enumerate(TABLE)]),
    "note over two lines": as_text([[*HEADER, "note"], *([*row, '"a,\nb"'] for row in ROWS)]),
    "runs": TEXT.replace("episode", "Run"),
    "no labels": as_text([row[1:] for row in TABLE]),
    "a restarting index": as_text([["", *HEADER[2:]], *(row[1:] for row in ROWS)]),
    "observations": TEXT.replace("x", "obs_").replace("u", "action_"),
    "no step": as_text(STEPLESS),
    "shuffled": as_text([HEADER, *random.Random(0).sample(ROWS, len(ROWS))]),
    "interleaved": as_text([HEADER, *sorted(ROWS, key=lambda row: row[1])]),
    "1 and 1.0": relabelled(lambda label, at: (f"{label}", f"{label}.0", f"0{label}")[at % 3]),
    "exponent labels": relabelled(lambda label, at: f"{label:.18e}" if at % 2 else f"{label}"),
    "1.1 and 1.10": relabelled(lambda label, _: ("1.1", "1.10", "1.100")[label], STEPLESS),
    "long labels": relabelled(lambda label, _: str(10**20 + label), STEPLESS),
    "text labels": relabelled(lambda label, _: f"episode {9 + label}"),
    "labels that look alike": relabelled(
        lambda label, at: ("é ", "e\u0301\xa0")[at % 2] + str(label)
    ),
    "labels with #": relabelled(lambda label, _: f"#{label}"),
    "single-row episode": TEXT + as_text([["7", *ROWS[0][1:]]]),
    **{
        f"last {c}": TEXT.replace(",,\n", f",{c},{c}\n") for c in ("NaN", "NA", "#N/A", "0", "None")
    },
    "last controls omitted": TEXT.replace(",,\n", "\n"),
    "unicode minus": TEXT.replace("-", "\u2212"),
    "full-width": TEXT.replace("0.", "０．"),
    "fortran exponents": re.sub(r"(\.\d+)", r"\1D+00", TEXT),
}


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return call


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert_same_episodes(read(FORMS[form]).episodes, CLEAN)


def test_the_sample_is_read_as_numpy_reads_it():
    values = np.genfromtxt(SAMPLES / "log.csv", delimiter=",", skip_header=1)
    log = read_log(SAMPLES / "log.csv")
    assert_same_episodes(log.episodes, split(values, 12))
    assert (log.labels, log.notes) == ([str(label) for label in range(12)], [])


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (["1,234", "0,5"], None, [1.234, 0.5]),
        (["1.234", "0.5"], None, [1.234, 0.5]),
        (["1.234,5", "2,000"], None, [1234.5, 2]),
        (["1,234.5", "2.000"], None, [1234.5, 2]),
        (["1\u202f234,5", "-1 000"], None, [1234.5, -1000]),
        (["1’234.5", ".5"], None, [1234.5, 0.5]),
        (["0.25-100", "1.5D+02"], None, [0.25e-100, 150]),
        (["1,5E-3", "7"], None, [0.0015, 7]),
        (["1,234", "2,000"], "comma", [1.234, 2]),
        (["1,234", "2,000"], "point", [1234, 2000]),
        (["1.234.567", "0,5"], "comma", [1234567, 0.5]),
    ],
)
def test_decimal_marks_and_thousands(read, cells, decimal, expected):
    log = read("episode;x0;u0\n" + "".join(f"a;{cell};1\n" for cell in cells), decimal=decimal)
    assert log.episodes[0][0].ravel().tolist() == expected


def test_flags_select_other_names_in_the_order_given(read):
    text = "Time [s],Run,vel,pos,q10_a,q2_a,F1,F2,reward\n.2,a,5,6,7,8,,,0\n.1,a,1,2,3,4,9,10,0\n"
    log = read(text, episode="run", step="time", states="pos,vel,q*_a", controls="f")
    assert_same_episodes(log.episodes, [([[2.0, 1, 4, 3], [6, 5, 8, 7]], [[9.0, 10]])])
    assert (log.state_names, log.control_names) == (["pos", "vel", "q2_a", "q10_a"], ["F1", "F2"])
    assert log.notes == ["not used: reward"]


def test_one_episode_needs_no_label_and_a_code_page_can_be_named(read):
    text = "угол,u,step\n1,2,7\n3,,7\n".encode("cp1251")
    log = read(text, episode="none", step="none", states=["угол"], encoding="cp1251")
    assert_same_episodes(log.episodes, [([[1.0], [3]], [[2.0]])])


def test_what_was_passed_over_is_noted(read):
    assert read(TEXT.replace("step", "Time")).notes == ["column Time gives the sampling period 1"]
    assert read(FORMS["comments"]).notes == ["rows without data were passed over: 4, 5"]
    assert read(FORMS["single-row episode"]).notes[0].endswith("were left out: '7'")
