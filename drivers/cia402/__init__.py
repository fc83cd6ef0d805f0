"""Servo drives over CANopen."""
