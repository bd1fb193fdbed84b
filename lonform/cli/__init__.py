"""The command line: parse arguments, call the API, choose a view."""
