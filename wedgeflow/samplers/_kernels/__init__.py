"""The mathematics that the samplers share."""
