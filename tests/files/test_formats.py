from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.raw import located
from sparse_ilc.files.readers import READERS
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.writing import encoded_arrays, encoded_command, encoded_table


@pytest.mark.parametrize("suffix", READERS)
def test_every_format_that_is_read_can_be_written_and_takes_a_selection(suffix, tmp_path):
    command, path = np.random.default_rng(0).normal(size=(7, 2)), tmp_path / f"f{suffix.upper()}"
    path.write_bytes(encoded_command(path, command, 1e-3, ["x", "y"]))
    assert np.array_equal(read_signal(path, 2, 1e-3), command)
    assert located(Path(f"{path}:x")) == (path, "x")


def test_contents_that_a_format_cannot_hold_are_refused():
    with pytest.raises(InputError, match=r"cannot hold named arrays; end its name in \.npz, \.mat"):
        encoded_arrays(Path("f.csv"), {"x": np.ones(2)})
    with pytest.raises(InputError, match="cannot hold a table"):
        encoded_table(Path("f.npy"), ["x"], np.ones((2, 1)))
