"""The settings, as frozen models with no I/O. `config_file` reads them from TOML."""
