"""From the caller's units to working units, and back. One file for each stage."""
