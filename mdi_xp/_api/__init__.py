"""The public functions: they check their arguments and call down."""
