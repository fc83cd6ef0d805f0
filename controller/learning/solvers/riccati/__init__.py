"""The structured solver, whose time and memory are linear in the trial's length.

A command is stored as its *differences*, an array `(depth + 1, samples, axes)`: the command itself,
its first difference, its second difference, and so on, counted from rest. Every penalty and limit
acts on entries of that array, and the penalty's `weights` have the same shape.
"""
