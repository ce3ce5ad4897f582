"""The `radio` link: its frame, waveform, receiver and simulated channel."""
