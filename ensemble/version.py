"""The package version, which workers and cubes are checked against."""

VERSION = "1.0.0"
