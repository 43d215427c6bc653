"""From a source through the stages: what every command and script runs."""
