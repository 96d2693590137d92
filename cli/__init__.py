"""The command line and the Python API: everything that a person can run."""
