"""Texas Instruments' configurations, in each of their dialects."""
