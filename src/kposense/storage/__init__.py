"""Parquet tables, their schemas and versions. Private: use the names in `kposense`."""
