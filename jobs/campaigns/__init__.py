"""Ready campaigns, which `ensemble init` copies out."""
