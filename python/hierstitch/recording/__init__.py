"""Recordings of samples: SigMF and raw files, read and written in constant memory."""
