"""The host side of the FPGA merge block. Open it with `hierstitch.backends.open_merger`."""
