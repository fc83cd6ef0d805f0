"""`sparse-ilc report`, and the live page: the same views of a stored run."""
