"""Servo drives: the CiA 402 profile, and the fieldbuses that carry it."""
