"""A regular package, so that the `tests` package that a dependency installs does not hide this one."""
