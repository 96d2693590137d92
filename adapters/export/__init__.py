"""Turns plans and the configuration into documents: charts, spreadsheets, schemas and service files."""
