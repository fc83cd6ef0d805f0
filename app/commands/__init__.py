"""One module for each subcommand of `sparse-ilc`, and what they print."""
