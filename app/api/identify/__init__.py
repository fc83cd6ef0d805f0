"""`identify`: measuring a stage's frequency response, and fitting a model to it."""
