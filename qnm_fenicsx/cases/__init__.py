"""Case files: from TOML to the Python objects."""
