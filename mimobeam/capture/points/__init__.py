"""Points that something else has found: tables, and the serial recordings of TI's demos."""
