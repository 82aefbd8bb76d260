"""Steppers, which take paths over a span of time, and wrap one another."""
