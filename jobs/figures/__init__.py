"""Each built-in job's figures, imported only when one is drawn."""
