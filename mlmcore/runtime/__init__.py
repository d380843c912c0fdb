"""The process that a run lives in: its folder and streams, signals, and the time limit."""
