"""Readers of instruments' files. Private: use the names in `kposense`.

A file passes through four steps:

1. `files` tells its format. A reader in `formats` or `text` reports the columns or arrays, and the
   settings that the file states. It decides nothing about their meaning.
2. `evidence` decides which column is the axis, and whether the rest are traces or spectra.
3. `table` makes channels of them, with `timing` for a trace and `frequencies` for a spectrum.
4. `choice` and `folder` pick a channel and pool the files, and `reading` returns the result.
"""
