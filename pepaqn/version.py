"""The version of pepaqn."""

VERSION = "0.1.0"
