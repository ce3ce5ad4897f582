"""Recovered messages on ZMQ: addresses, the two formats and the publisher. Needs no GNU Radio."""
