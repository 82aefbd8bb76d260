"""The engine: it plans a simulation, steps its paths, shares out the work and estimates."""
