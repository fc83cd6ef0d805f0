"""The structured solver for `wavelet`, in time about linear in the length of the trial.

Few wavelets are in use and few limits are active, so `working_set.py` solves a sequence of problems
that are restricted to some of each. `interior_point.py` solves one of them. Its Newton systems go
to `recursion.py`, a Riccati recursion over blocks of samples. `problem.py` has the operators and
the certificate, which use only the FFT and the filter bank. Nothing here is compiled.
"""
