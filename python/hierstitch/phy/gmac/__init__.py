"""The `gmac` link: equal powers on the real Gaussian multiple-access channel."""
