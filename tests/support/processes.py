"""The installed command, run as users run it."""

import io
import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import psutil

COMMAND = Path(sys.executable).with_name("sparse-ilc")
TIMEOUT = 120


def run_command(*arguments, timeout=TIMEOUT, **options):
    return subprocess.run(
        [COMMAND, *arguments], capture_output=True, text=True, timeout=timeout, **options
    )


def run_json(*arguments, **options):
    result = run_command(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@contextmanager
def started(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([COMMAND, *arguments], start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def running_node(node_file, *flags):
    """Yields the node's address and its supervisor."""
    with started("node", node_file, *flags) as process:
        line = process.stdout.readline()
        assert line.startswith("Listening on"), process.stderr.read()
        yield line.split()[-1], process


def wait_for_trial(process, number=None):
    """Until its line is printed; by default, any trial's."""
    pattern = r" *\d+  " if number is None else f"{number:5d}  "
    assert any(re.match(pattern, line) for line in iter(process.stdout.readline, ""))


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def query(store, sql):
    """Rows as dictionaries, with stored arrays decoded."""
    with closing(sqlite3.connect(store)) as database:
        database.row_factory = sqlite3.Row
        return [
            {k: np.load(io.BytesIO(v)) if isinstance(v, bytes) else v for k, v in dict(row).items()}
            for row in database.execute(sql)
        ]


def read_trials(store):
    return query(store, "SELECT * FROM trials ORDER BY trial")
