"""The GNU Radio blocks, one per file. Import them from `gnuradio.hierstitch`."""
