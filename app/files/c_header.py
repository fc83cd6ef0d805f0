"""A command as a C header: a run-length table of its non-zero values, and a look-up function."""

import re
from collections.abc import Sequence
from itertools import accumulate
from string import Template

import numpy as np

from sparse_ilc.files.raw import Array

_TEMPLATE = Template("""\
/* A feedforward command from sparse-ilc. Add ${name}_at(axis, sample) in each sample. */
#ifndef SPARSE_ILC_${NAME}_H
#define SPARSE_ILC_${NAME}_H

#include <stdint.h>

#define ${NAME}_SAMPLES ${samples}
#define ${NAME}_AXES ${axes}
#define ${NAME}_SAMPLE_TIME ${dt} /* seconds */

static const char *const ${name}_names[${NAME}_AXES] = {${labels}};

/* The command is `value` for `length` samples from `start` on, and zero where no row says so. */
typedef struct {
    uint32_t start, length;
    double value;
} ${name}_row;

/* Axis i has the rows from ${name}_first[i] up to, but without, ${name}_first[i + 1]. */
static const uint32_t ${name}_first[${NAME}_AXES + 1] = {${first}};

static const ${name}_row ${name}_table[] = {
${rows}
};

static inline double ${name}_at(uint32_t axis, uint32_t sample)
{
    if (axis >= ${NAME}_AXES)
        return 0.0;
    uint32_t low = ${name}_first[axis], high = ${name}_first[axis + 1];
    while (low < high) {
        const uint32_t middle = low + (high - low) / 2;
        const ${name}_row *row = &${name}_table[middle];
        if (sample < row->start)
            high = middle;
        else if (sample - row->start >= row->length)
            low = middle + 1;
        else
            return row->value;
    }
    return 0.0;
}

#endif
""")


def c_header(stem: str, command: Array, dt: float, labels: Sequence[str]) -> bytes:
    """Identifiers come from the file's `stem`. The labels appear only in string literals."""
    name = "_".join(re.findall(r"[a-z0-9]+", stem.lower()))
    name = name if name[:1].isalpha() else f"command_{name}".rstrip("_")
    tracks = [_rows(track) for track in command.T]
    rows = [row for track in tracks for row in track] or ["{0, 0, 0.0}"]  # C has no empty arrays
    return _TEMPLATE.substitute(
        name=name,
        NAME=name.upper(),
        samples=len(command),
        axes=command.shape[1],
        dt=repr(float(dt)),
        labels=", ".join(map(_literal, labels)),
        first=", ".join(map(str, accumulate(map(len, tracks), initial=0))),
        rows="\n".join(f"    {row}," for row in rows),
    ).encode("ascii")


def _rows(track: Array) -> list[str]:
    starts = np.flatnonzero(np.diff(track, prepend=np.nan) != 0)
    runs = zip(starts, np.diff(starts, append=len(track)), track[starts].tolist(), strict=True)
    return [f"{{{start}, {length}, {value!r}}}" for start, length, value in runs if value]


def _literal(text: str) -> str:
    """Octal for all that could end a string, form a trigraph, or depend on a code page."""
    escaped = re.sub(rb"[^\w \[\]().,/+-]", lambda byte: b"\\%03o" % byte[0][0], text.encode())
    return f'"{escaped.decode()}"'
