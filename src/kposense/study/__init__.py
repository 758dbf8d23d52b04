"""What the workflow's rules and scripts share. Private: use the names in `kposense`."""
