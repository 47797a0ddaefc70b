"""A log that is ambiguous or incomplete is refused by row and column, never misread."""

import re
import zipfile

import pytest

from lowrank_lqr import InputError, TooLargeError
from lowrank_lqr.io.logs import lines, read_log, rows

TOP = "episode,step,x0,x1,u0\n0,0,0.5,1,2\n"
BARE = "episode,x0,u0\n"
CASES = [
    ('{"t": 0, "x": 1, "u": 2}\n' * 3, "is JSON; save it as CSV"),
    ("A title\n\n" + TOP + "\n0,1,,1,\n", "row 6, column x0: the value is missing"),
    (TOP + "0,1,1,NaN,\n", "row 3, column x1: the value is missing"),
    (TOP + "0,1,1,1e999,\n", "row 3, column x1: the value is infinite"),
    (TOP + "0,1,1,1,NA\n0,2,1,1,\n", "row 3, column u0: the value is missing; only an episode's"),
    (BARE + "a,NA,NA\na,1,1\na,2,\n", "row 2, column x0: the value is missing"),
    (BARE + "a,1,1\na,2,1\na,,\n", "row 4, column x0: the value is missing"),
    (BARE + "a,1,1\n#N/A,#N/A,#N/A\na,2,\n", "row 3"),
    (TOP + "0,1,#REF!,1,\n", "row 3, column x0: '#REF!' is not a number"),
    (TOP + "0,1,1,10²,\n", "row 3, column x1: '10²' is not a number"),
    (TOP + "0,1,1,12%,\n", "row 3, column x1: '12%' is not a number"),
    (TOP + "0,1,1,1 5,\n", "row 3, column x1: '1 5' is not a number"),
    (TOP + ",1,1,1,\n", "row 3, column episode: the episode has no label"),
    (TOP + "0,,1,1,\n", "row 3, column step: the value is missing"),
    (TOP + "0,10,1,1,1\n0,20,1,1,\n", "pass --step step if the column holds evenly spaced times"),
    (TOP + "0,1,1,1,1\n0,0,1,1,\n", "row 4, column step: episode '0' has step 0 here and in row 2"),
    (BARE + "a,1,1\nb,1,1\na,1,1\n", "row 4: episode a comes back"),
    (BARE + "a,1,1\n#a,1,1\nb,1,1\n", "row 3: '#a' may be an episode's label or a row that is"),
    (BARE + "1.23457E+11,1,1\n", "row 2, column episode: a spreadsheet rounded the label"),
    (BARE + "a,1,1\nb,1,1\n", "no transition"),
    (BARE, "no rows of data"),
    ("episode;x0;u0\n0;1,234;1\n0;2,000;\n", "row 2, column x0: '1,234' is ambiguous"),
    ("episode\tx0\tu0\n0\t1.234\t1\n0\t2\t\n", "row 2, column x0: '1.234' is ambiguous"),
    ("episode;x0;u0\n0;0,5;1\n0;1.234;\n", "row 3, column x0: '1.234' is ambiguous"),
    ("episode;x0;u0\n0;0.123456;1\n0;1.234.567;\n", "row 3, column x0: '1.234.567' has several"),
    (TOP + '0,1,"1,234",1,\n', "row 3, column x0: '1,234' is ambiguous"),
    ("episode;x0;u0\n0;0,5;1\n0;0.5;\n", "row 3, column x0: '0.5' lacks the decimal comma"),
    (TOP + "0,1,0,5,1,2\n", "row 3: it has 6 cells and the header has 5"),
    ("episode,x0,u0,\n0,0,5,1\n", "row 2: it has 4 cells and the header has 3"),
    (TOP + "0,1,1\n", "row 3: it has 3 cells and the header has 5, so column x1 has no value"),
    ("episode,x0,u0,reward\n0,1,1,1\n0,1,1\n0,1,1,1\n", "row 3: it has 3 cells"),
    (BARE + "0,1,1\n0,1,\n1,1,1\n1,0.12", "row 5: it has 2 cells"),
    ('episode,x0,u0,note\n0,1,1,"\n0,2,1,"\n0,3,1,\n', "row 2: a quotation mark is opened"),
    ('episode,x0,u0,note\n0,1,1,"a\nb"\n0,?,1,\n', "row 4, column x0"),
    (BARE + "0,1,1\nrig restarted\n0,1,1\n", "row 3: 'rig restarted' stands among the data"),
    (
        TOP + "episode,step,x1,x0,u0\n0,1,1,1,\n",
        "row 3: a second header differs from that in row 1",
    ),
    ("0,1,1\n" + BARE + "0,1,1\n0,1,1\n", "row 1: numbers stand above the header in row 2"),
    ("0,0,1,1\n0,1,1,1\n", "no header row"),
    ('"episode,x0,u0"\n"0,1,1"\n', "row 1: the whole row is one quoted cell"),
    ("episode,x0,X0,u0\n", "row 1: columns 2 and 3 have the same name"),
    ("episode,x0,u0,Episode\n", "row 1: columns 1 and 4 have the same name"),
    ("episode,x0,x1,x3,u0\n", "row 1: there is no column x2"),
    ("episode,x0,x1*,u0\n", "there is no column x1, only 'x1*'"),
    ("episode,x1,x2,u0\n", "there is no column x0, though other columns count from 0"),
    ("episode,x0,u1\n", "there is no column u0, though"),
    ("x0,u0\n1,1\n2\n3,1\n", "row 3, column u0: the value is missing"),
    ("x0,u0,done\n1,1,0\n2,1,7\n", "row 3, column done: '7' is no done flag"),
    ("t,x0,u0\n0,1,1\n,2,1\n2,2,1\n", "row 3, column t: the value is missing"),
    ("t,x0,u0\n2024-01-01,1,1\n2024-13-13,2,1\n", "row 3, column t: '2024-13-13' is no date"),
    ("t,x0,u0\n0,1,1\n1,2,1\nTotal,3,2\n", "row 4, column t: 'Total' is not a number"),
    ("1\n2\n3\n", "holds no table with two columns"),
    ("episode,pos,force\nepisode 1,1,1\n", "there is no column x0 among episode, pos, force"),
    ("episode,x0\n", "there is no column u0"),
    (TOP + "\0\0\0", "row 3: a zero byte"),
    (TOP.encode("utf-16")[:-1], "is truncated or is not utf-16"),
    (b"\x1f\x8b\x08", "compressed with gzip"),
    (b"", "is empty"),
]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "log.csv").write_text(TOP + "0,1,1,1,1\n0,2,1,1,\n")
    return tmp_path / "log.csv"


@pytest.mark.parametrize(("content", "message"), CASES, ids=range(len(CASES)))
def test_the_message_names_the_cause(path, content, message):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=re.escape(message)):
        read_log(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "time"}, "no column time"),
        ({"states": "x0,u0"}, "column u0 is chosen twice"),
        ({"states": "x", "outputs": "x"}, "pass one"),
        ({"states": [0, 1]}, "count from 1 to 5"),
        ({"controls": True}, "a column's name, or its number"),
        ({"states": "x0,"}, "none empty"),
        ({"decimal": "comma"}, "'0.5' lacks the decimal comma that --decimal gives"),
        ({"decimal": "dot"}, "decimal must be one of"),
        ({"encoding": "ansi-ish"}, "no text encoding"),
    ],
)
def test_bad_options(path, options, message):
    with pytest.raises(InputError, match=message):
        read_log(path, **options)


def test_a_workbook_is_named_whatever_its_suffix(path):
    with zipfile.ZipFile(path, "w") as workbook:
        workbook.writestr("[Content_Types].xml", "<Types/>")
    with pytest.raises(InputError, match=r"spreadsheet workbook .* save the sheet as CSV"):
        read_log(path)


def test_size_limits(path, monkeypatch):
    monkeypatch.setattr(rows, "MAX_NUMBERS", 10)
    with pytest.raises(TooLargeError, match="limit of 10 numbers"):
        read_log(path)
    monkeypatch.setattr(lines, "MAX_TEXT_BYTES", 10)
    with pytest.raises(TooLargeError, match="GB for text"):
        read_log(path)
