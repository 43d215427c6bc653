"""A radar's configuration, in each maker's dialects."""
