"""One file a subcommand. Each imports `flags`, `day_choice` and `terminal`, and the libraries only when it runs."""
