"""The sections of a shop file that configure the daemon, the solver and the integrations.

`sections.Settings` holds them all. The docstrings of the models are the descriptions in the published schema of the
shop file, so they address the product's users.
"""
