"""One message of every kind."""

import numpy as np

from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.wavelets import Expansion

SIGNAL = np.array([[0.0, 1.5], [2.0, 1.5], [0.0, 1.5]])
EXPANSION = Expansion(3, np.vstack([SIGNAL, SIGNAL[:1]]), 2, SIGNAL[:2], SIGNAL[:1])
EXAMPLES = [
    m.Hello(7, 8),
    m.Hello(7, 8, 3),
    m.Task(SIGNAL, SIGNAL[:1], 24),
    m.Enable(),
    m.Task(SIGNAL, SIGNAL[:1]),
    m.Recall(3, True),
    m.Alive(),
    m.Status(),
    m.Stop(),
    m.Reset(9),
    m.Kept(True, SIGNAL),
    m.Report("fault", True, 9, "stopped", "by hand", ""),
    m.Command(3, 2**32 - 1, SIGNAL),
    m.Start(3, 99),
    m.Release(True),
    m.Welcome(1000.0, 2, 3, False, True, "SCHED_FIFO"),
    m.Enabled(*[SIGNAL[:1]] * 5),
    m.Enabled(*[SIGNAL[:1]] * 8, False, 0, SIGNAL[:2].reshape(-1, 1)),
    m.Accepted(),
    m.Busy(),
    m.Trace(3, 99, SIGNAL, True, 0.4, 2, 1e-3, 5, 1e-6, 1e-4),
    m.Trace(3, 99, SIGNAL, True, 0.4, 2, 1e-3, 5, 1e-6, 1e-4, "", SIGNAL),
    m.Welcome(1000.0, 2, 3, False, True, "", 7, True),
    m.Expect(SIGNAL),
    m.Refused("nö"),
    m.Fault("effort", "too much"),
]
