"""The public `Learner`: the mathematics, and the size of a command on the link."""

from typing import Unpack

import numpy as np

from sparse_ilc.controller.learning import learner
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.service.compression import message_bytes


class Learner(learner.Learner):
    __doc__ = learner.Learner.__doc__

    def __init__(
        self,
        model: LinearModel,
        samples: int,
        method: str = "norm-optimal",
        **options: Unpack[Options],
    ) -> None:
        super().__init__(model, samples, method, **options)
        self._law.message_bytes = message_bytes
        most = options.get("max_bytes")
        if most and most < (empty := message_bytes(np.zeros((samples, model.inputs)))):
            raise ValueError(f"max_bytes is {most}, but a message of zeros takes {empty}; raise it")
