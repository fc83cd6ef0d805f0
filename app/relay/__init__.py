"""The learner's link, held by a process of its own: the relay.

Theory of operation. OSQP's set-up and most of SciPy's LAPACK wrappers hold Python's global lock, so
no thread of the learner can send Alive during one. Another process can. It has to carry all other
messages too, because a CAN adapter may be opened only once.

The relay carries out the learner's sends and receives, one at a time. When the learner falls
silent, the relay asks the kernel what the learner's thread is doing, and sends Alive only if it is
computing. So the node still faults if its learner is dead, stopped, frozen, or blocked on a lock or
a disk. The node sees the same messages as from a learner without a relay.
"""
