"""The execution node: a supervisor process that talks, and a loop process that only ticks."""
