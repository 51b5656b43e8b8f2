"""This stage's results as tables and figures. Each module has `sections` and `figure`, as `Shown` expects."""
