"""From records to a frequency. Private: use the names in `kposense`."""
