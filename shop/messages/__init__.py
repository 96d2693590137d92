"""The payloads that the daemon publishes, and the queries that it answers.

The docstrings of the payload classes are the descriptions in the published schemas, so they address the product's
users.
"""
