import numpy as np
import pytest

from sparse_ilc import Model
from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.signals import read_signal

EXPECTED = [[0.0], [-1.5], [2.5e-6]]
LAG = {"A": 0.5, "B": 1, "C": 2, "D": 0}


def read(folder, text, encoding="utf-8", axes=1):
    (folder / "r.CSV").write_text(text, encoding, newline="")
    return read_signal(folder / "r.CSV", axes, 1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time,x\n0.000,0\n0.001,-1.5\n0.002,2.5e-6\n",
        "0\n-1.5\n2.5E-06",
        "rate,1000\ntime,x\n0,0\n0.001,-1.5\n0.002,2.5e-6\n",
        "0,-1.5,2.5e-6\n",
        "5.000,0\r5.001,-1.5\r5.002,2.5e-6\r",
        'µ, run A\r\n\r\n"x","Time"\r\n"0","0"\r\n"-1.5","0.001"\r\n"2.5e-6","0.002"\r\n,\r\n',
        "sep=;\nZeit;Weg;\nms;m;\n0;0;\n1;-1,5;\n2;2,5e-6;\n",
        "# made by hand\nsample\tx\n1\t0\n2\t-1.5\n% a remark\n3\t2.5e-6\n",
        "  0.000   0.0\n  0.001  -1.5\n  0.002   2.5e-6\n",
        "t [ms], x [m]\n0, 0\n1, -1.5\n2, +2.5e-6\n",
        "t,x,Remarks\n0,0,at rest\n0.001,-1.5,run 2\n0.002,2.5e-6,\n",
        "rate;1000\nstate;k;x\nidle;0;0\nmoving;1;-1,5\nidle;2;2,5e-6\n",
        "Fehler\r\n0\r\n-1,5\r\n2,5E-06\r\n",
        ",x\n0,0\n1,-1.5\n2,2.5e-6\n",
    ],
)
def test_a_signal_reads_the_same_however_it_was_saved(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding).tolist() == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("time,x\n0,0\n0.001,NaN\n", "line 3: 'NaN' is not a finite number"),
        ("time,x\n0,O\n0.001,1\n", "line 2: 'O' is not a finite number"),
        ("time,x\n0,\n0.001,1\n0.002,1\n", "line 2: 1 value"),
        ("time,x\n0,0\n0.001,\n0.002,1\n", "line 3: 1 value"),
        ("x\n1\n#N/A\n2\n", "line 3: '#N/A'"),
        ("x\n#N/A\n2\n", "line 2: '#N/A'"),
        ("time,x\n0,0\n0.002,1\n", "line 3: column 1 is read as time, and holds 0.002"),
        ("0,5\n0,6\n", "read as time"),
        ("time,x\n0,\n0.001,\n", "line 1: more columns are named"),
        ("time\n0\n0.001\n", "one column for each"),
        ("a,b,c\n0,0,0\n0.001,1,1\n", "one column for each"),
        ("time,e,y\n0,n/a,1\n0.001,n/a,2\n", "line 2: 'n/a' is not a number"),
        ("e,y\n1 m,1\n2 m,2\n", "line 2: '1 m' is not a number"),
        ("x,note\nn/a,a\n1,b\n2,c\n3,d\n", "line 2: 'n/a'"),
        ("time,x\n12:00:00.000,1\n12:00:00.001,2\n", "times in seconds"),
        ("k,x\n0,5\n1\n2,7\n", "line 3: 1 value"),
        ("0;1,234\n0.001;2\n", "one decimal mark"),
    ],
)
def test_a_wrong_or_ambiguous_signal_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_two_columns_are_two_axes_where_the_plant_has_two(tmp_path):
    assert read(tmp_path, "theta,t2\n1,2\n3,4\n", axes=2).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
def test_a_numpy_vector_may_lie_either_way(shape, tmp_path):
    np.save(tmp_path / "r.npy", np.reshape(EXPECTED, shape))
    assert read_signal(tmp_path / "r.npy", 1, 1e-3).tolist() == EXPECTED


def test_a_model_loads_sampled_or_continuous(tmp_path):
    np.savez(tmp_path / "z.npz", **LAG, dt=0.1)
    np.savez(tmp_path / "s.npz", A=-1, B=1, C=1, D=0, dt=0)
    assert Model.load(tmp_path / "z.npz").impulse_response(3).ravel().tolist() == [0, 2, 1]
    step = Model.load(str(tmp_path / "s.npz"), dt=0.1).impulse_response(11).sum()
    assert step == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (LAG, {}, "lacks dt"),
        (LAG | {"dt": 0}, {}, "continuous time; pass dt"),
        (LAG | {"dt": 0.1}, {"dt": 0.2}, "sampled every 0.1 s"),
        (LAG | {"dt": 0.1, "B": [1, 1]}, {}, "B has shape"),
        (LAG | {"dt": 0.1, "C": np.nan}, {}, "C is nan"),
        (LAG | {"dt": 0.1, "A": np.array([print], dtype=object)}, {}, "Python objects"),
        ({"P_A": 1, "Q_A": 1}, {}, r"several systems \(P, Q\)"),
        ({"P_A": 1, "Q_A": 1}, {"variable": "R"}, "choose from P, Q"),
    ],
)
def test_a_wrong_model_file_is_named(arrays, options, message, tmp_path):
    np.savez(tmp_path / "j.npz", **arrays)
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "j.npz", **options)


def test_a_cut_model_file_is_named(tmp_path):
    np.savez_compressed(tmp_path / "j.npz", **LAG, dt=0.1)
    whole = (tmp_path / "j.npz").read_bytes()
    for length in range(0, len(whole), 37):
        (tmp_path / "j.npz").write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            Model.load(tmp_path / "j.npz")
