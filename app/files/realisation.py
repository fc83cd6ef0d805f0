"""TEMPORARY: import MAX_STATES from controller.lti.state_space, and delete this file."""

from sparse_ilc.controller.lti.state_space import MAX_STATES

__all__ = ["MAX_STATES"]
