"""The command line: one module per subcommand, each of which parses, calls and prints."""
