"""The time loop, the paths in it, and the noise that drives them."""
