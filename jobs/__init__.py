"""The built-in jobs. Installed as `ensemble_jobs`, and found through entry points."""
