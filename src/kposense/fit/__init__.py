"""The one fit of traces and spectra: its parameters, likelihood, search and verdict."""
