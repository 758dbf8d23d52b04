"""The binary formats. Each module has `read(contents)`, and is imported when a file needs it."""
