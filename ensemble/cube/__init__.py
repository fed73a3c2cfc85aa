"""Where results are kept: the Zarr layout, the ledger of blocks, reading and queries."""
