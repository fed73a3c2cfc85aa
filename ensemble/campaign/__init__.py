"""What to compute: the job contract, campaign files, the grid and its seeds."""
