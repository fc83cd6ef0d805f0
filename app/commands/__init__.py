"""One module for each subcommand of `sparse-ilc`. Each calls the API, and prints."""
