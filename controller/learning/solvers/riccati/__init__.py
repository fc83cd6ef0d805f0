"""The structured solver, whose time and memory are linear in the trial's length.

A command is stored as its *differences*, an array `(depth + 1, samples, axes)`: the command itself,
its first difference, its second difference, and so on, counted from rest. The penalty's `weights`
have the same shape. The limits act on the differences, and on predicted errors and efforts.
"""
