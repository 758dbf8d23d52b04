"""From traces to bands of a periodogram. Private: use the names in `kposense`."""
