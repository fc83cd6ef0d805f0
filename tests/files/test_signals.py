import numpy as np
import openpyxl
import pytest

from sparse_ilc.controller.axes import Axis
from sparse_ilc.controller.errors import InputError
from sparse_ilc.files import raw
from sparse_ilc.files.signals import read_matrix, read_signal
from support.matlab import VERSIONS, save

DT = 1e-3
E, T = np.array([0, -1.5, 2.5e-6, 4]), DT * np.arange(4)
PAIR = np.column_stack([E, 2 * E])


def write_book(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def write_arrays(folder, kind, arrays):
    if kind == "npz":
        np.savez(folder / "log.npz", **arrays)
        return folder / "log.npz"
    return save(folder / "log.mat", kind, **arrays)


@pytest.mark.parametrize("kind", ["npz", *VERSIONS])
@pytest.mark.parametrize(
    ("arrays", "name", "expected"),
    [
        ({"e": E[None], "Ts": DT, "note": "run 1"}, "", E),
        ({"Time": 5 + T, "err": E}, "", E),
        ({"t_ms": 1e3 * T, "e": E, "r": -E}, ":E", E),
        ({"log": np.vstack([T, E])}, "", E),
        ({"e": PAIR.T}, "", PAIR),
        ({"e": PAIR.T[:, None]}, "", PAIR),
        ({"x": E, "y": 2 * E[None], "z": E}, ":x,y", PAIR),
    ],
)
def test_a_signal_is_found_among_variables(kind, arrays, name, expected, tmp_path):
    path = tmp_path / f"{write_arrays(tmp_path, kind, arrays)}{name}"
    expected = expected.reshape(4, -1)
    assert np.array_equal(read_signal(path, expected.shape[1], DT), expected)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_signal_is_found_in_structs_and_tables(version, tmp_path):
    import pandas

    scope = {"time": T, "signals": {"values": E, "dimensions": 1.0, "label": "e"}}
    assert np.array_equal(read_signal(save(tmp_path / "a.mat", version, out=scope), 1, DT).T, [E])
    table = pandas.DataFrame({"t": T, "e": E})
    assert np.array_equal(read_signal(save(tmp_path / "b.mat", version, log=table), 1, DT).T, [E])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"e": E, "r": E}, r'several arrays \(e, r\); name one after a colon, as in "log.npz:e"'),
        ({"e": [0, np.nan]}, r"e holds nan at \[1\]"),
        ({"e": 1j * E}, "save real numbers"),
        ({"e": E, "t": 2 * T}, "Its rate is 500 Hz"),
        ({"e": E, "t": 1e3 * T}, "as in time_ms"),
        ({"e": E, "t": [0, 0.001, 0.005, 0.006]}, "sample 3: t is read as time.*uneven"),
        ({"e": E, "Fs": 2000}, "fs = 2000 where 1000 Hz"),
        ({"e": PAIR}, "read as time"),
        ({"e": np.ones((5, 5))}, r"shape \(5, 5\)"),
        ({"e": "text"}, "no array of numbers"),
    ],
)
def test_an_ambiguous_signal_is_refused(arrays, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_signal(write_arrays(tmp_path, "npz", arrays), 1, DT)


@pytest.mark.parametrize(
    "rows",
    [
        E[:, None],
        [E],
        [
            ["Run 1"],
            [],
            ["Time", "Error"],
            ["ms", "m"],
            *zip(1e3 * T, E, strict=True),
            [],
            ["# end"],
        ],
        [["Title"], [None, "t", "e"], *((None, t, e) for t, e in zip(T, E, strict=True))],
        [["e"], *([str(e).replace(".", ",")] for e in E)],
    ],
)
def test_a_workbook_reads_as_its_text_would(rows, tmp_path):
    path = write_book(tmp_path / "log.XLSX", Notes=[["no numbers here"]], Data=rows)
    assert np.array_equal(read_signal(path, 1, DT).T, [E])


def test_sheets_and_columns_are_named_where_there_are_several(tmp_path):
    path = write_book(tmp_path / "log.xlsx", One=E[:, None], Two=[["r", "e [m]"], *PAIR])
    assert np.array_equal(read_signal(tmp_path / "log.xlsx:one", 1, DT).T, [E])
    assert np.array_equal(read_signal(tmp_path / "log.xlsx:Two!e", 1, DT).T, [2 * E])
    assert np.array_equal(read_matrix(tmp_path / "log.xlsx:Two"), PAIR)
    with pytest.raises(InputError, match=r"several sheets \(One, Two\)"):
        read_signal(path, 1, DT)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_signal(path, 1, DT)


def test_columns_of_a_wide_log_are_named(tmp_path):
    np.savetxt(tmp_path / "log.csv", np.c_[T, -E, PAIR], delimiter=",", header="t,r,ex,ey [m/s]")
    assert np.array_equal(read_signal(tmp_path / "log.csv:EX,ey [m/s]", 2, DT), PAIR)
    with pytest.raises(InputError, match=r'columns r, ex, ey; .* as in "log\.csv:ex,ey"'):
        read_signal(tmp_path / "log.csv", 2, DT)
    with pytest.raises(InputError, match="Its rate is 1000 Hz"):
        read_signal(tmp_path / "log.csv:ex", 1, DT / 2)


def test_a_title_as_wide_as_the_header_hides_no_name(tmp_path):
    np.savetxt(tmp_path / "log.csv", PAIR, delimiter=",", header="Operator,Ann\nr,e", comments="")
    assert np.array_equal(read_signal(tmp_path / "log.csv:e", 1, DT).T, [2 * E])


def test_columns_with_the_names_of_the_axes_may_be_in_any_order(tmp_path):
    np.savetxt(tmp_path / "log.tsv", PAIR[:, ::-1], delimiter="\t", header="Y [rad]\tX [m]")
    axes = [Axis("x", "m"), Axis("y", "rad")]
    assert np.array_equal(read_signal(tmp_path / "log.tsv", 2, DT, axes), PAIR)
    assert np.array_equal(read_signal(tmp_path / "log.tsv", 2, DT), PAIR[:, ::-1])


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", "."), ("  ", ",")])
def test_a_long_file_reads_exactly_and_its_faults_have_lines(delimiter, mark, tmp_path):
    values, path = np.random.default_rng(0).normal(size=2000), tmp_path / "log.txt"
    rows = [
        f"{k * DT:.3f}{delimiter}{v!r}".replace(".", mark) for k, v in enumerate(values.tolist())
    ]
    path.write_text("\n".join(["Title", f"t{delimiter}e", *rows]))
    assert np.array_equal(read_signal(path, 1, DT).ravel(), values)
    for fault in "nan", "", "1e999", "1_0":
        rows[1500] = f"1{mark}5{delimiter}{fault}"
        path.write_text("\n".join(rows))
        with pytest.raises(InputError, match="line 1501"):
            read_signal(path, 1, DT)


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    for name, limit in ("log.csv", raw.MAX_TEXT_BYTES), ("log.mat", raw.MAX_FILE_BYTES):
        with (tmp_path / name).open("wb") as file:
            file.truncate(limit + 1)
        with pytest.raises(InputError, match=f"more than {limit >> 20} MiB"):
            read_signal(tmp_path / name, 1, DT)
