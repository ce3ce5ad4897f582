"""Waveforms and receivers: what lies between sub-blocks and samples."""
