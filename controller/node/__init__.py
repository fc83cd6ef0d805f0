"""The execution node: a supervisor process for the link, and a loop process for the control."""
