"""Users' files: tables, networks and time series."""
