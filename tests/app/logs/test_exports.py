"""What instruments and programs write is read at once, or by the command in the one message."""

import numpy as np
import pytest

from lowrank_lqr import InputError, read_log
from support.logs import assert_same_episodes
from support.reading import RUN, U, Y, follow

TIMES = 0.25 * np.arange(len(Y))
TABLE = np.column_stack([TIMES, U, Y])


def lines(form):
    """The rows, with the fields 0 to 3 from TABLE, k for the index and ms for the time."""
    rows = enumerate(TABLE.tolist())
    return "".join(form.format(*row, k=k, ms=250 * k) + "\n" for k, row in rows)


CSV, SPACED = lines("{},{},{},{}"), lines(" {:14.7e} {:14.7e} {:14.7e} {:14.7e}")
STAMP = "12:00:{0:06.3f} -> "
# Each has the text, the sampling period, and whether the names are clear without a message.
EXPORTS = {
    "usual names": ("Time (s),input,y1,y2\n" + CSV, 0.25, True),
    "no header": (CSV, 0.25, False),
    "no header, decimal commas": (CSV.replace(",", ";").replace(".", ","), 0.25, False),
    "no header, spaces and decimal commas": (SPACED.replace(".", ","), 0.25, False),
    "no header or time": (lines("{1} {2} {3}"), None, False),
    "no header, labels": (lines("7,{k},{1},{2},{3}"), 1, False),
    "fortran": ("% A hair dryer rig\n% u is input\n" + SPACED.replace("e", "D"), 0.25, False),
    "tabs that align": (lines("\t{}\t\t{} \t{}\t{}\t"), 0.25, False),
    "a legend": ("% Column 1: time\n% Column 2: input u\n%\n" + SPACED, 0.25, False),
    "names in a comment": ("# Rig 4\n# columns: t, u, y1, y2\n" + SPACED, 0.25, True),
    "spaces before units": ("Time (min)  Pump (V)  h1 (m)  h2 (m)\n" + SPACED, 15, False),
    "units row": ("Time,Pump,Tank A,Tank B\nms,V,m,m\n" + lines("{ms},{1},{2},{3}"), 0.25, False),
    "dashes for units": ("t,u,x0,x1\n-,-,-,-\n" + CSV, 0.25, True),
    "date and time apart": (lines("2024-05-01 12:00:{:05.2f} {} {} {}"), 0.25, False),
    "awkward names": ('t,"Heater, left",it\'s $HOME,-z\n' + CSV, 0.25, False),
    "names to quote": ("t,-pump *,it's $HOME,a b\n" + CSV, 0.25, False),
    "set points": ("t,ref,pwm,a,b,mode\n" + lines("{},1,{},{},{},auto"), 0.25, False),
    "pandas index": (",force,pos,vel\n" + lines("{k},{1},{2},{3}"), None, False),
    "pandas twice": (",Unnamed: 0,t,u,x0,x1\n" + lines("{k},{k},{},{},{},{}"), 0.25, True),
    "pandas default names": ("0,1,2,3\n" + CSV, 0.25, False),
    "pandas default names and index": (",0,1,2\n" + lines("{k},{1},{2},{3}"), None, False),
    "tektronix": (
        "Model,MSO54\nSample Interval,0.25,0.25,0.25\nVertical Units,V,V,V\nProbe,1,1,1\n"
        "Label,,,\nTIME,CH1,CH2,CH3\n" + CSV,
        0.25,
        False,
    ),
    "keysight": ("x-axis,1,2,3\nsecond,Volt,Volt,Volt\n" + CSV, 0.25, False),
    "rigol": (
        "X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,-6e-3,2.5e-1,\n"
        + lines("{k},{1},{2},{3},"),
        None,
        False,
    ),
    "picoscope": ("Time,Channel A,Channel B,Channel C\n(s),(V),(V),(V)\n\n" + CSV, 0.25, False),
    "labview": (
        "LabVIEW Measurement\t\nX0\t0.0\t0.0\t0.0\n***End_of_Header***\t\n"
        "X_Value\tVoltage_0\tAngle 1\tAngle 2\tComment\n" + CSV.replace(",", "\t"),
        0.25,
        False,
    ),
    "arduino": ("Ready\nmillis,pwm,a,b\n" + lines("{ms}, {1}, {2}, {3}") + "75", 0.25, False),
    "arduino from mid-row": ("3,0.5\n" + CSV, 0.25, False),
    "serial monitor": ("12:00:00.000 -> u,y1,y2\n" + lines(STAMP + "{1},{2},{3}"), 0.25, True),
    "serial plotter": ("boot\n" + lines("pwm:{1},Temp 1:{2},Temp 2:{3}"), None, False),
    "stamped pairs": (lines(STAMP + "u = {1}  y1 = {2}  y2 = {3}"), 0.25, True),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my log's.txt"


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_run(path, name):
    text, dt, at_once = EXPORTS[name]
    path.write_text(text)
    log = read_log(path) if at_once else follow(path)
    assert_same_episodes(log.episodes, RUN)
    assert log.dt == dt


@pytest.mark.parametrize("states", ["3,4", "3-4", [3, 4], np.array([3, 4])], ids=range(4))
@pytest.mark.parametrize("header", ["", "a,b,c,d\n"])
def test_columns_go_by_number_from_one(path, header, states):
    path.write_text(header + CSV)
    log = read_log(path, outputs=states, controls=2)
    assert_same_episodes(log.episodes, RUN)
    assert log.dt == 0.25


def test_the_message_lists_every_column_and_keeps_the_flags_given(path):
    names = [f"c{at}" for at in range(12)]
    path.write_text(",".join(names) + "\n" + lines("{},{},{},{}" + ",1" * 8))
    with pytest.raises(InputError, match=", ".join(names)):
        read_log(path)
    assert_same_episodes(follow(path, states="c2,c3", controls="c1", step="tme").episodes, RUN)


def test_one_message_settles_the_columns_and_the_times(path):
    path.write_text("t,pump,a,b\n" + lines("0,{1},{2},{3}"))
    assert_same_episodes(follow(path).episodes, RUN)


@pytest.mark.parametrize("between", ["\n", "u,x0,x1\n", "# run 2\n", "restarted\n"])
def test_an_interruption_parts_runs_without_labels(path, between):
    path.write_text("u,x0,x1\n" + between.join([lines("{1},{2},{3}")] * 2))
    log = read_log(path)
    assert_same_episodes(log.episodes, RUN * 2)
    assert "an episode was split" in log.notes[-1]


def test_done_flags_part_the_episodes(path):
    path.write_text("x,u,done,stop\n1,5,False,0\n2,6,True,0\n3,7,False,1\n4,8,False,0\n")
    assert_same_episodes(
        read_log(path).episodes, [([[1.0], [2]], [[5.0]]), ([[3.0], [4]], [[7.0]])]
    )
    assert [len(x) for x, _ in read_log(path, done="stop").episodes] == [3]
    assert [len(x) for x, _ in read_log(path, done="none").episodes] == [4]


@pytest.mark.parametrize("following", ["x0_next", "next_x0", "x_next0", "xprime0"])
def test_rows_with_their_next_state_are_transitions(path, following):
    path.write_text(f"x0,u0,{following}\n1,5,2\n2,6,3\n8,7,9\n")
    expected = [([[1.0], [2], [3]], [[5.0], [6]]), ([[8.0], [9]], [[7.0]])]
    assert_same_episodes(read_log(path).episodes, expected)


def test_each_file_is_an_experiment(tmp_path, cli):
    paths = [tmp_path / "b.csv", tmp_path / "a.csv"]
    paths[0].write_text("t,u,x0,x1\n" + CSV)
    paths[1].write_text("x1,x0,u\n" + lines("{3},{2},{1}"))
    log = read_log(paths)
    assert_same_episodes(log.episodes, RUN * 2)
    assert (log.labels, log.dt) == (["b.csv", "a.csv"], 0.25)
    assert cli("fit", *paths).code == 0


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("t,u,x0,z\n" + CSV, "b.csv has the columns x0, u, but a.csv has x0, x1, u"),
        ("t,u,x0,x1\n" + lines("{k},{1},{2},{3}"), "period 0.25, and b.csv has 1"),
        (None, "given twice"),
    ],
    ids=range(3),
)
def test_files_that_do_not_belong_together(tmp_path, second, message):
    (tmp_path / "a.csv").write_text("t,u,x0,x1\n" + CSV)
    (tmp_path / "b.csv").write_text(second or "")
    with pytest.raises(InputError, match=message):
        read_log([tmp_path / "a.csv", tmp_path / ("b.csv" if second else "a.csv")])


def labview(form, header, periods=("0.25",) * 3, segments=1, delimiter="\t"):
    gap = "\t\t" if header.count("X_Value") > 1 else "\t"
    settings = {"Samples": ["30"] * 3, "Date": ["2024/05/01"] * 3, "Time": ["09:54:07.48"] * 3}
    settings |= {"X_Dimension": ["Time"] * 3, "X0": ["0.0E+0"] * 3, "Delta_X": periods}
    top = "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2024/05/01\n***End_of_Header***\t\n"
    above = "".join(f"{name}\t{gap.join(cells)}\t\n" for name, cells in settings.items())
    segment = f"\t\nChannels\t3\t\n{above}***End_of_Header***\t\n{header}\tComment\n{lines(form)}"
    return (top + segment * segments).replace("\t", delimiter)


@pytest.mark.parametrize(
    ("form", "header"),
    [
        ("\t{1}\t{2}\t{3}", "X_Value\tPump\tTank A\tTank B"),
        ("{0}\t{1}\t{2}\t{3}", "X_Value\tPump\tTank A\tTank B"),
        ("{0}\t{1}\t{0}\t{2}\t{0}\t{3}", "X_Value\tPump\tX_Value\tTank A\tX_Value\tTank B"),
    ],
    ids=["no times", "one column of times", "times for each channel"],
)
@pytest.mark.parametrize(("delimiter", "mark"), ["\t.", "\t,", ",."])
@pytest.mark.parametrize("segments", [1, 2])
def test_labview_files(path, form, header, delimiter, mark, segments):
    path.write_text(
        labview(form, header, segments=segments, delimiter=delimiter).replace(".", mark)
    )
    log = follow(path)
    assert_same_episodes(log.episodes, RUN * segments)
    assert (log.dt, log.state_names) == (0.25, ["Tank A", "Tank B"])


def test_labview_channels_at_different_rates_are_refused(path):
    path.write_text(labview("\t{1}\t{2}\t{3}", "X_Value\tu\tx0\tx1", ("0.25", "0.25", "0.5")))
    with pytest.raises(InputError, match="Delta_X differ"):
        read_log(path)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.effort0,a,b",
            "17000000{ms:05}667030,{k},17000000{ms:05}000000,base,{1},{2},{3}",
        ),
        (
            "timestamp,timestamp_sample,control[0],xyz[0],xyz[1]",
            "5{ms:04}028,5{ms:04}000,{1},{2},{3}",
        ),
        ("t,n,ticks,a,b,c", "{0},{k},{ms},{1},{2},{3}"),
    ],
    ids=["ros", "px4", "no telling names"],
)
def test_counters_and_clocks_are_never_proposed(path, header, form):
    path.write_text(f"{header}\n{lines(form)}")
    assert_same_episodes(follow(path).episodes, RUN)


def test_a_measurement_that_rises_evenly_is(path):
    path.write_text("t,pump,level\n" + lines("{0},{1},{0}"))
    assert follow(path).state_names == ["level"]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("garbled", ["99,0.5,100,0.25,1.5", "99,0.51.5,2", "99", "99,0.5,1\u00ff"])
def test_a_garbled_line_splits_a_capture(path, garbled, timed):
    rows = [f"{at},0.5,{at}.5" for at in range(300)]
    header = "t,u,x" if timed else "a,u,x"
    options = {} if timed else {"step": "none"}
    path.write_text("\n".join([header, *rows[:99], garbled, *rows[101:]]), encoding="utf-8")
    log = read_log(path, **options)
    assert [(x[0, 0], len(x)) for x, _ in log.episodes] == [(0.5, 99), (101.5, 199)]
    assert any("episode was split" in note for note in log.notes)


def test_many_garbled_lines_have_another_cause(path):
    rows = [f"{at},1,{at}" + (",5" if at % 20 == 9 else "") for at in range(300)]
    path.write_text("\n".join(["t,u,x", *rows]))
    with pytest.raises(InputError, match=r"row 11: it has 4 cells.*decimal comma"):
        read_log(path)
