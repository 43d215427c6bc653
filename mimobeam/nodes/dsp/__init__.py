"""The DSP node: a pipeline between two sockets, with its recording and its checkpoints."""
