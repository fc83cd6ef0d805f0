from sparse_ilc.controller.errors import InputError, RunError

__all__ = ["InputError", "RunError"]
