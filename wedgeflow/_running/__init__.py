"""Running a simulation: jobs, chunks and workers, and putting their results together."""
