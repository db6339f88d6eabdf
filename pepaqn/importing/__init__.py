"""Queueing networks from other tools' files, written as PEPA models."""
