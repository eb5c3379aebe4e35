import codecs
import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pba_hydro.cli.case import read_case

CASE = """title = "A wave"  # réglé à la main

[gas]
model = "vhp"
p = 0.5
dim = 2

[box]
lengths = [400.0, 300.0]
shape = [16, 12]

[start]
kind = "mode"
amplitude = 0.1

[time]
end = 4.0
every = 1.5

[particles]
particles = 1000000
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("my cases") / "a case.toml"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(path)

    read.folder = path.parent
    return read


def essentials(case):
    numbers = (case.gas.p, case.box.lengths, case.tau, case.fields.velocity)
    return case.gas.model, case.solver, case.particles, *(np.asarray(array).tolist() for array in numbers)


@pytest.mark.parametrize(
    "content",
    [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CASE.encode("utf-16-be"),
        CASE.replace("\n", "\r"),
        CASE.encode("cp1252"),
        CASE.replace('"vhp"', '"VHP"').replace('"mode"', '"Mode"'),
        CASE.replace("1000000", "1e6").replace("400.0", "400").replace("dim = 2", "dim = 2.0"),
    ],
    ids=["mark", "utf-16", "big-endian", "cr", "cp1252", "capitals", "numbers"],
)
def test_a_case_reads_the_same_however_it_is_saved(read, content):
    assert essentials(read(content)) == essentials(read(CASE))


def test_the_last_frame_is_at_the_end(read):
    assert read(CASE).tau.tolist() == [0, 1.5, 3, 4]


def test_a_start_file_is_found_beside_the_case(read):
    (read.folder / "my data").mkdir()
    ones = np.ones((16, 12), int)
    np.savez(read.folder / "my data" / "start.npz", density=2 * ones, velocity=[ones, ones], temperature=ones)
    case = read(CASE.replace('"mode"', '"file"').replace("amplitude = 0.1", r"path = 'my data\start.npz'"))
    assert (case.fields.density == 2).all()


@pytest.mark.parametrize(
    ("time", "expected", "warns"),
    [
        ("end = 6\nevery = 2", [2, 4, 6], False),
        ("start = 0\nend = 4\nevery = 2", [0, 2, 4], False),
        ("end = 2\nevery = 1", [0, 1, 2], True),
        ("tau = [0, 5]", [0, 5], True),
        ("tau = [2, 5]", [2, 5], False),
    ],
)
def test_a_case_goes_on_from_the_time_of_its_frame(read, data, time, expected, warns):
    start = f"kind = 'file'\npath = '{data / 'format_1/hydro.nc'}'\nframe = 1\n[time]\n{time}"
    with pytest.warns(UserWarning, match="frame at tau = 2") if warns else contextlib.nullcontext():
        assert read(CASE.partition('kind = "mode"')[0] + start).tau.tolist() == expected


@pytest.mark.parametrize(
    ("changes", "expected", "warns"),
    [
        (["time.tau=[5,10]"], [5, 10], True),
        (["time.start=5", "time.tau=[5,10]"], [5, 10], False),
        (["time.tau=[5,10]", "time.start=0"], [0, 5, 10], False),
        (["time.start=1"], [1, 2.5, 4], False),
    ],
)
def test_a_late_start_must_be_meant(read, changes, expected, warns):
    read(CASE)
    with pytest.warns(UserWarning, match="begins at tau = 5") if warns else contextlib.nullcontext():
        assert read_case(read.folder / "a case.toml", changes).tau.tolist() == expected


@pytest.mark.filterwarnings("ignore:this case begins")
@settings(max_examples=150)
@given(
    st.sampled_from(["gas.p", "gas.model", "box.lengths", "time.tau", "start.number", "title", "gas", "a.b"]),
    st.text("0123456789.,-e[]{}= \"'vhpnaif\n", max_size=8),
)
def test_any_setting_is_read_or_fails_cleanly(read, key, text):
    read(CASE)
    try:
        case = read_case(read.folder / "a case.toml", [f"{key}={text}"])
    except ValueError as error:
        assert any(word in str(error) for word in (*key.split("."), "KEY=VALUE"))
    else:
        assert key != "gas.p" or float(case.gas.p) == float(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("amplitude", "amplitud", "unknown key start.amplitud; did you mean amplitude"),
        ("[time]", "[times]", "did you mean time"),
        ("p = 0.5", "p = 0,5", "line 5.*decimal comma"),
        ("p = 0.5", 'p = "0,5"', "decimal comma"),
        ("400.0", "400,5", "decimal comma"),
        ("p = 0.5", "p = 1.5", "p must be a probability"),
        ("p = 0.5", "", "gas.p is missing"),
        ('"vhp"', "“vhp”", "straight quotes"),
        ("dim = 2", "dim = 2\nrtol = 1e-3", r"belongs under \[solver\]"),
        pytest.param(CASE, "", "is empty", id="empty"),
        ("end = 4.0\nevery = 1.5", "start = 2\ntau = [1, 3]", "time.start must be"),
        ("every = 1.5", "every = 1e-9", "the limit is"),
    ],
)
def test_a_mistake_is_named(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(CASE.replace(old, new))


@given(
    st.floats(0, 1),
    st.floats(1e-3, 1e6),
    st.text(st.characters(exclude_categories=["Cs", "Cc"])),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_values_round_trip(read, p, length, title, encoding):
    text = CASE.replace("0.5", repr(p), 1).replace("[400.0", f"[{length!r}")
    case = read(text.replace('"A wave"', json.dumps(title, ensure_ascii=False)).encode(encoding))
    assert float(case.gas.p) == pytest.approx(p, rel=0, abs=1e-300)
    assert (float(case.box.lengths[0]), case.solver["title"]) == (length, title)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@settings(max_examples=150)
@given(
    st.integers(0, len(CASE)),
    st.integers(0, 5),
    st.binary(max_size=3) | st.sampled_from([b"[]", b"-", b"true", b"nan"]),
)
def test_a_damaged_case_is_read_or_fails_cleanly(read, position, removed, inserted):
    raw = CASE.encode()
    try:
        assert read(raw[:position] + inserted + raw[position + removed :]).tau.size
    except ValueError as error:
        assert "a case.toml" in str(error)
