"""The dense path: OSQP on the lifted matrices, then an exact active-set step."""
