import numpy as np
import pytest

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.responses import read_response

W = 2 * np.pi


def read(folder, text, **options):
    (folder / "frf.csv").write_text(text, "utf-8")
    return read_response(folder / "frf.csv", **options)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("freq_hz,real,imag\n1,10,0\n2,0,-0.1\n", None),
        ("Im,Re,FreqHz,coherence\n-0.1,0,2,1\n0,10,1,1\n", None),
        ("f,re,im\n1,10,0\n2,0,-0.1\n", "hz"),
        (f"omega [rad/s],mag,phase [rad]\n{W},10,0\n{2 * W},0.1,{-W / 4}\n", None),
        (f"w,gain_db,phase_deg\n{W},20,0\n{2 * W},-20,-90\n", "rad/s"),
        ("Frequency;Magnitude;Phase\nkHz;dB;°\n0,001;20;0\n0,002;-20;270\n", None),
    ],
)
def test_a_response_reads_the_same_in_every_form(text, unit, tmp_path):
    response = read(tmp_path, text, unit=unit)
    assert response.hertz == pytest.approx([1, 2])
    assert response.values == pytest.approx(np.reshape([10, -0.1j], (2, 1, 1)))
    assert response.std is None


def test_columns_of_several_axes_are_named_by_output_and_input(tmp_path):
    header = "f_hz,real_2_1,imag_2_1,std_2_1,re11,im11,std11"
    response = read(tmp_path, f"{header}\n5,1,2,0.1,3,4,0.2\n")
    assert response.values.tolist() == [[[3 + 4j], [1 + 2j]]]
    assert response.std.tolist() == [[[0.2], [0.1]]]


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("1,2,3\n", None, "needs a header"),
        ("freq,real,imag\n1,2,3\n", None, "Hz or rad/s"),
        ("omega,real,imag\n1,2,3\n", None, "Hz or rad/s"),
        ("freq_hz,real,imag\n1,2,3\n", "rad/s", "says Hz, but unit is rad/s"),
        ("freq,real,imag\n1,2,3\n", "rpm", 'unit is "rpm"'),
        ("freq_hz,mag,phase\n1,2,3\n", None, "degrees or radians"),
        ("freq_hz,mag,phase_deg\n1,-20,3\n", None, "name it magnitude_db"),
        ("freq_hz,real\n1,2\n", None, "half of a response"),
        ("freq_hz,real,imag\n-1,2,3\n", None, "negative frequencies"),
        ("freq_hz,real,imag,real,imag\n1,2,3,4,5\n", None, "two columns for the real"),
        ("hz,re11,im11,re22,im22\n1,2,3,4,5\n", None, "lacks output 1, input 2"),
    ],
)
def test_an_ambiguous_response_is_refused(text, unit, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, unit=unit)


def test_a_response_is_read_from_beside_an_identified_model(tmp_path):
    stored = {"frequency_hz": [1, 2], "response": [1j, 2], "response_std": [0.1, 0.2]}
    np.savez(tmp_path / "j.npz", A=0.5, B=1, C=1, D=0, dt=0.1, **stored)
    response = read_response(tmp_path / "j.npz")
    assert response.values.tolist() == [[[1j]], [[2]]]
    assert response.std.ravel().tolist() == [0.1, 0.2]
